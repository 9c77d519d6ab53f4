"""From the received grid to LLRs: the front end, the cancellation of the common stream, and the multi-user detector.

It imports the stages that come before it in the link.
"""

"""The folder, the table, the plots and the exports of a run. It imports `config`, and whatever `config` imports."""

"""The parts of ``ckf.Filter``: how it reads its ``arguments``, its ``results``, and its path for ``single_events``."""

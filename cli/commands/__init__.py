"""One module for each command, with a function ``command``: its docstring is its help, and each of its parameters is
annotated with an ``Option`` or an ``Argument`` from ``parameters``, or with a group of them from ``options``.

A command imports what is heavy only when it runs, as the names in ``hedgerow`` do of themselves. It prints through
``streams.show``, raises ``HedgerowError`` for what it cannot do, and may return a status, which sets the exit code. It
runs on every rank, under the communicator's guard.
"""

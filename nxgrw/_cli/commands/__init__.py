"""One package per subcommand.

Its __init__ has `PURPOSE` and `add_options`, and imports nothing heavy, so that --help is instant.
Its run.py has `run(options) -> Report`.
"""

"""The parts of the benchmark. Each has a function of `quick` that returns a `section`."""


def section(title: str, text: str, *tables: list[dict], raw=None) -> dict:
    """A part's results in plain data. A table is a list of rows, keyed by their headings."""
    return {"title": title, "text": " ".join(text.split()), "tables": tables, "raw": raw}


def goal(name: str, value: float, *, most: float | None = None, least: float | None = None) -> dict:
    """A row that holds a measured figure against its goal."""
    met = value <= most if least is None else value >= least
    bound = f"≤ {most:g}" if least is None else f"≥ {least:g}"
    return {"Figure": name, "Measured": value, "Goal": bound, "Met": "yes" if met else "**no**"}


def described(options: dict) -> str:
    """Options as they would be written in a call."""
    return ", ".join(f"{key}={value}" for key, value in options.items() if value is not None)

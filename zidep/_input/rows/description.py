"""Say in a short line how the rows were compared, such as "within site and year; 70 rows"."""

from zidep._input.values.source import Source

# For each argument: the words before its columns' names, and what to call columns without any.
_PHRASES = {
    "strata": ("within", "strata"),
    "exposure": ("at like", "exposure"),
    "covariates": ("adjusted for", "covariates"),
    "groups": ("grouped by", "labels"),
    "coordinates": ("related by", "coordinates"),
    "sample_weight": ("weighted by", "sample_weight"),
}
_MOST_NAMES = 4


def describe_rows(sources: list[Source], n: float) -> str:
    parts = []
    for argument, (lead, nameless) in _PHRASES.items():
        names = [
            source.given_name(position)
            for source in sources
            if source.name == argument
            for position in range(source.shape[1])
        ]
        if names:
            parts.append(f"{lead} {_spell(names, nameless)}")
    if not {"strata", "exposure", "covariates"} & {source.name for source in sources}:
        parts.insert(0, "unadjusted")
    return "; ".join([*parts, f"{n:,.0f} rows"])


def _spell(names: list[object], nameless: str) -> str:
    if len(names) > _MOST_NAMES and nameless == "covariates":
        return f"{len(names)} {nameless}"
    if None in names or len(names) > _MOST_NAMES:
        return nameless
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last

"""Verdicts: how one follows from an exhibit's checks, and how it is shown."""

import re
from html import escape
from typing import Any

from .project import BookError, label

Entry = dict[str, Any]

METADATA_KEY = "randvib_exhibit"
STEPPED_ASIDE = "not compared"
NOT_MADE = "not yet made"
# Colour and meaning. White text on each colour has a contrast of 4.5 or more.
VERDICTS = {
    "agrees": ("#00704f", "The printed numbers are met."),
    "consistent": ("#0072b2", "No printed number survives; the text's claims and an independent route hold."),
    "corrected": ("#b34700", "The print or a claim is wrong: two independent routes agree against it."),
    "differs": ("#a23b76", "Not met, and the cause is unknown."),
    "stand-in": ("#7a6300", "The measured data are lost; the method runs on labelled substitutes."),
    "redrawn": ("#5f6368", "A schematic drawn afresh, or a table of inputs."),
    NOT_MADE: ("#767676", "The book does not hold this exhibit yet."),
    STEPPED_ASIDE: (
        "#5f6368",
        "The parameters are not the report's, so the comparison with the print steps aside.",
    ),
}
_MOST_SHOWN = 6


def mismatches(entry: Entry) -> list[tuple[Entry, Entry]]:
    """Each declared mismatch with the check that it belongs to."""
    return [(check, item) for check in entry["checks"] for item in check["mismatches"]]


def derive_verdict(entry: Entry, redrawn: bool) -> str:
    """The verdict that the checks support."""
    name, checks = label(entry["id"]), entry["checks"]
    confirming = {check["name"] for check in checks if check["against"] == "independent" and check["ok"]}
    kinds = set()
    for _, item in mismatches(entry):
        kinds.add(item["kind"])
        if item["kind"] == "erratum" and item["confirmed_by"] not in confirming:
            raise BookError(
                f"{name}: its erratum needs a passing independent check named {item['confirmed_by']!r}"
            )
    if kinds:
        return "differs" if "unexplained" in kinds else "corrected"
    if redrawn:
        return "redrawn"
    if checks and entry["stand_in"]:
        return "stand-in"
    if any(check["against"] == "printed" for check in checks):
        return "agrees"
    if not confirming:
        raise BookError(f"{name} needs a check against the print or an independent route")
    return "consistent"


def badge(verdict: str) -> str:
    """The verdict as a coloured label. Styles are inline so that JupyterLab shows them too."""
    return (
        f'<span class="verdict-badge" style="background:{VERDICTS[verdict][0]};color:#fff;border-radius:.3em;'
        f'padding:.05em .5em;font-weight:600;white-space:nowrap">{verdict}</span>'
    )


def mismatch_html(check: Entry, item: Entry) -> str:
    """A mismatch with its reason and both values."""
    name = "Claim: " * (check["against"] == "claim") + _sentence(check["name"])
    text = f"<b>{escape(name)}</b> {escape(item['reason'])}"
    pairs = list(zip(item["theirs"], item["ours"], strict=True))
    if pairs[0][0]:
        word = "Printed" if check["against"] == "printed" else "Reference"
        listed = "; ".join(f"{_value(theirs)} → {_value(ours)}" for theirs, ours in pairs[:_MOST_SHOWN])
        more = f"; and {len(pairs) - _MOST_SHOWN} more" if len(pairs) > _MOST_SHOWN else ""
        text += f" <i>{word} → ours:</i> {listed}{more}."
    elif pairs[0][1]:
        text += f" <i>Found:</i> {escape(pairs[0][1])}."
    if item["confirmed_by"]:
        text += f" <i>Second route:</i> {escape(item['confirmed_by'])}."
    return text


def _value(text: str) -> str:
    return f'<span class="math">{escape(text)}</span>' if text.startswith("\\(") else escape(text)


def _sentence(text: str) -> str:
    # A symbol keeps its case: σ is not Σ.
    starts_with_word = re.match(r"[a-z]{2}|a [a-z]", text)
    return (text[:1].upper() if starts_with_word else text[:1]) + text[1:].rstrip(".") + "."


def _check_html(check: Entry) -> str:
    text = f"{'✓' if check['ok'] else '✗'} <i>{check['against']}:</i> {escape(_sentence(check['name']))}"
    if check["tolerance"]:
        count, missed = len(check["computed"]), sum(len(item["cells"]) for item in check["mismatches"])
        if check["ok"] or missed:
            text += f" {count - missed} of {count} met"
            text += (
                f", the worst by {100 * check['largest_gap']:.2g} %."
                if check["largest_gap"] > 1e-8 and missed < count
                else "."
            )
        text += f" Tolerance: {escape(check['tolerance'])}."
    elif check["ok"] and isinstance(check["computed"][0], str):
        text += f" Found: {escape(check['computed'][0])}."
    return text


def verdict_html(entry: Entry) -> str:
    """The box under an exhibit: the verdict, any mismatch in full, and the checks folded."""
    colour, meaning = VERDICTS[entry["verdict"]]
    notes = [mismatch_html(check, item) for check, item in mismatches(entry)]
    notes += [f"<b>Stand-in.</b> {escape(_sentence(entry['stand_in']))}"] * bool(entry["stand_in"])
    if entry["verdict"] == STEPPED_ASIDE:
        notes += [meaning, *(_check_html(check) for check in entry["checks"] if not check["ok"])]
    details = [_check_html(check) for check in entry["checks"]]
    details += [f"<i>assumed:</i> {escape(_sentence(assumption))}" for assumption in entry["assumptions"]]
    count = len(entry["checks"])
    folded = (
        f"<details><summary>{count} check{'s' * (count != 1)}"
        f"{', with assumptions' * bool(entry['assumptions'])}</summary>"
        f"<ul>{''.join(f'<li>{line}</li>' for line in details)}</ul></details>"
    )
    return (
        f'<div class="verdict tex2jax_ignore mathjax_ignore" id="{entry["id"]}" '
        f'style="border-left:4px solid {colour};padding:.2em .8em">'
        f"{badge(entry['verdict'])} <b>{label(entry['id'])}.</b> {escape(_sentence(entry['title']))}"
        f"{''.join(f'<p>{note}</p>' for note in notes)}{folded * bool(details)}</div>"
    )


def verdict_text(entry: Entry) -> str:
    """The same in plain text."""
    lines = [f"{label(entry['id'])}: {entry['verdict']}. {VERDICTS[entry['verdict']][1]}"]
    return "\n".join(lines + [f"  {check['name']}: {item['reason']}" for check, item in mismatches(entry)])

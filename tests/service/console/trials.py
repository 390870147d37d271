"""Synthetic studies with known answers, as CSV."""

import numpy as np


def wide_trial(subjects=400):
    """Lower symptoms are better. Therapy and then augmenting gives 6, and responders get no second action."""
    random, lines = np.random.default_rng(0), ["severity,first,responds,second,symptoms"]
    for i in range(subjects):
        first, responds = ("drug", "therapy")[i % 2], int(i % 5 == 0)
        second = "" if responds else random.choice(["augment", "switch", "withdrawn"])
        effect = {"": -4, "augment": -4 if first == "therapy" else 0, "switch": -1, "withdrawn": -6}[second]
        severity = random.uniform(-1, 1)
        symptoms = 10 + effect + severity + random.normal(0, 0.3)
        lines.append(f"{severity:.2f},{first},{responds},{second},{symptoms:.2f}")
    return "\n".join(lines)


def final_outcomes(subjects=40):
    """Three visits a subject. The last holds the outcome, which is the subject's number, and a harm of 1."""
    random, lines = np.random.default_rng(0), ["id,visit,day,marker,arm,chance,outcome,harm"]
    for i in range(subjects):
        for visit in (1, 2, 3):
            arm, end = ("treat", "wait")[(i + visit) % 2], f"{i},1" if visit == 3 else ","
            lines.append(f"p{i},{visit},{30 * visit + i % 3 * visit},{random.normal():.2f},{arm},0.4,{end}")
    return "\n".join(lines)

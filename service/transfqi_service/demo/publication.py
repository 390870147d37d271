"""Where a health record would keep the demo's features. Codes under example.org are made up."""

from transfqi_service.demo import world

LOCAL = "https://example.org/codes"

FEATURE_SOURCES = {
    "pf_ratio": {
        "type": "quantity",
        "codes": ["http://loinc.org|50984-4"],
        "unit": "mm[Hg]",
        "max_age_hours": 24,
        "required": True,
    },
    "rsbi": {
        "type": "quantity",
        "codes": [f"{LOCAL}|rsbi"],
        "unit": "/min/L",
        "max_age_hours": 24,
        "required": True,
    },
    "diagnosis": {
        "type": "coded",
        "codes": [f"{LOCAL}|diagnosis"],
        "values": {f"{LOCAL}|{diagnosis}": diagnosis for diagnosis in world.DAILY_HEALING},
        "max_age_hours": 720,
    },
    "age": {"type": "age"},
}

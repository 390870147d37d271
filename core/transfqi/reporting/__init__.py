"""A model card as a page that a person can read. All drawing is here, for the library and the service."""

from transfqi.reporting.cards import card_of
from transfqi.reporting.rendering import STYLE, body, page, plot

__all__ = ["STYLE", "body", "card_of", "page", "plot"]

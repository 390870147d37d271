"""What a fit chose and how it went, for the model card."""

"""Starts from TLEs and CCSDS orbit messages."""

from .epoch_starts import Starts, starts_from

__all__ = ["Starts", "starts_from"]

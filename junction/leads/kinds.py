"""The kinds of lead. Their names are part of the file format."""

from junction.leads.base import Lead
from junction.leads.bath import Bath
from junction.leads.chain import ChainLead
from junction.leads.periodic import PeriodicLead

LEAD_KINDS: dict[str, type[Lead]] = {
    "chain-lead": ChainLead,
    "periodic-lead": PeriodicLead,
    "bath": Bath,
}

"""The six sections, put together."""

import datetime as dt

from jinja2 import Environment, PackageLoader, StrictUndefined

from taxi_pipeline.report.basemap import Basemap, LinkLines, taxi_frame
from taxi_pipeline.report.content import Map
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.payoff import payoff_section
from taxi_pipeline.report.routes import routes_section
from taxi_pipeline.report.street import street_section
from taxi_pipeline.report.trust import trust_section, warnings_of
from taxi_pipeline.report.whereabouts import whereabouts_section
from taxi_pipeline.report.words import counted
from taxi_pipeline.report.worth import headlines, worth_section
from taxi_pipeline.storage.store import Store

TEMPLATES = Environment(
    loader=PackageLoader("taxi_pipeline.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_page(store: Store, day: dt.date) -> str:
    """The page of a day that has been evaluated. The same tables give the same page."""
    night = ReportedDay(store, day)
    streets = LinkLines(night)
    basemap = Basemap("near", streets, taxi_frame(night))
    sections = [
        worth_section(night),
        routes_section(night, basemap),
        street_section(night, basemap),
        payoff_section(night, basemap),
        whereabouts_section(night, streets),
        trust_section(night),
    ]
    pictures = (p.picture for section in sections for g in section.groups for p in g.panels)
    return TEMPLATES.get_template("page.html.j2").render(
        night=night,
        headlines=headlines(night),
        warnings=warnings_of(night),
        sections=sections,
        roads=sorted({picture.roads for picture in pictures if isinstance(picture, Map)}),
        counted=counted,
    )

// One layer at a time, with its legend. The server has classed and worded it.

import { byId, element, fill } from "./dom.js";

const UNKNOWN = "#8a939b";

/** Draws `layer`, or nothing but streets without one. `shapes` is a group of the map's. */
export function showLayer(map, streets, shapes, layer, interval) {
  const colours = layer?.legend.map((entry) => entry.colour);
  const onNodes = layer && typeof layer.intervals[interval] === "string";
  const places = layer && !onNodes ? layer.intervals[interval] : [];
  if (onNodes) streets.paint(layer.as, layer.intervals[interval], colours);
  else streets.paint();

  shapes.clearLayers();
  const drawn = new Map();
  for (const place of [...places].reverse()) {
    drawn.set(place, drawPlace(shapes, place, layer.as, colours[place.class - 1] ?? UNKNOWN));
  }
  const visit = (place) => () => {
    map.setView(L.latLngBounds(place.rings.flat()).getCenter(), 15, { animate: false });
    drawn.get(place).openTooltip();
  };
  const items = places.slice(0, layer?.listed).map((place) => {
    const button = element("button", place.text);
    button.onclick = visit(place);
    return element("li", button);
  });
  byId("listed").hidden = !items.length;
  fill("listed", [element("h3", layer?.title), element("ol", items)]);

  byId("legend").hidden = !layer;
  if (layer) showLegend(layer, onNodes || places.length > 0);
}

function drawPlace(shapes, place, drawnAs, colour) {
  const outline = L.polygon(place.rings.map((ring) => [ring]), {
    color: colour, weight: 1, fillOpacity: drawnAs === "areas" ? 0.6 : 0.3,
  }).addTo(shapes);
  // A rank is too small to see or to tap from afar.
  const mark = { radius: 9, color: "#333", weight: 1, fillColor: colour, fillOpacity: 1 };
  const centre = outline.getBounds().getCenter();
  const target = drawnAs === "marks" ? L.circleMarker(centre, mark).addTo(shapes) : outline;
  return target.bindTooltip(() => element("span", place.text), { direction: "top" });
}

function showLegend(layer, anyShown) {
  const entries = layer.legend.map(({ colour, label }) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("li", [swatch, label]);
  });
  const classes = anyShown ? element("ul", entries) : element("p", "None in this interval.");
  fill("legend", [element("b", layer.unit), classes]);
}

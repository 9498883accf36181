// An answer of /advice, as a line on the map and as words beside it.

import { byId, element, fill } from "./dom.js";

const ROUTE = "#d81b60";

const length = (m) => (m >= 1000 ? `${(m / 1000).toFixed(1)} km` : `${Math.round(m)} m`);
const minutes = (s) => `${(s / 60).toFixed(s < 600 ? 1 : 0)} min`;
const total = (stretches, field) => stretches.reduce((sum, part) => sum + part[field], 0);
const signed = (value) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(1);
const figure = (value, meaning) => element("p", [element("b", value), meaning]);

export function drawRoute(map, group, answer, mayMove) {
  const [line, end] = answer.features.map((feature) => feature.geometry.coordinates);
  const points = line.map(([lon, lat]) => [lat, lon]), style = { pane: "route", interactive: false };
  const dot = (at, radius, color, fillColor) =>
    L.circleMarker(at, { ...style, radius, color, fillColor, weight: 3, fillOpacity: 1 });
  group.clearLayers();
  group.addLayer(L.polyline(points, { ...style, color: "#fff", weight: 8 }));
  group.addLayer(L.polyline(points, { ...style, color: ROUTE, weight: 4 }));
  group.addLayer(dot(points[0], 6, ROUTE, "#fff"));
  group.addLayer(dot([end[1], end[0]], 9, "#fff", ROUTE));
  const bounds = L.latLngBounds(points);
  if (mayMove && !map.getBounds().pad(-0.08).contains(bounds)) {
    map.fitBounds(bounds, { maxZoom: map.getZoom(), padding: [40, 64] });
  }
}

export function describe(answer) {
  const advice = answer.features[0].properties, { verdict, route } = advice;
  const money = `${advice.currency}/h`, days = advice.policy_age_days;
  const figures = [
    advice.expected_s === null
      ? figure("None", "no passenger is in reach")
      : figure(minutes(advice.expected_s), "expected time to a passenger"),
    advice.model_per_hour !== null &&
      figure(`${advice.model_per_hour.toFixed(1)} ${money}`, modelsView(advice)),
    verdict && figure(`${signed(verdict.gain_per_hour)} ${money}`, "over drivers, by the verdict"),
  ];
  const stretch = (part) => `${length(part.length_m)} on ${part.street ?? "an unnamed road"}`;
  const steps = route.map((part) => element("li", stretch(part)));
  if (advice.action === "circle") {
    steps.push(element("li", `Go round: ${advice.loop.map(stretch).join(", ")}`));
  }
  const plan = advice.group === null ? `${advice.strategy} policy` : `fleet plan, group ${advice.group},`;
  const age = days < 0 ? "made after that day" : `${days} day${days === 1 ? "" : "s"} old`;
  const made = `From the ${plan} of ${advice.policy_date} (${age}), for the interval from ${advice.interval}.`;
  byId("advice").className = "given";
  fill("advice", [
    element("h2", ending(advice)),
    element("p", theWay(advice)),
    element("div", figures, { class: "figures" }),
    advice.note && element("p", advice.note, { class: "note" }),
    steps.length > 0 && element("ol", steps),
    verdict && element("p", `Verdict for ${verdict.text}`, { class: "aside" }),
    element("p", made, { class: "aside" }),
  ]);
}

export function forgetAdvice(group) {
  group.clearLayers();
  byId("advice").className = "";
  fill("advice", [element("h2", "Tap where the taxi is.")]);
}

function modelsView({ group }) {
  return `${group === null ? "" : "added to the fleet, "}in the model's view, which runs high`;
}

function ending({ action, rank, loop }) {
  if (rank !== null) return `Join the queue at ${rank}`;
  const named = loop[0].street ? `on ${loop[0].street}` : "at the marked place";
  if (action !== "circle") return `Wait ${named}`;
  return `Circle ${length(total(loop, "length_m"))}, starting ${named}`;
}

function theWay({ route, queue_s }) {
  const queue = queue_s === null ? "" : ` The queue takes about ${minutes(queue_s)}.`;
  if (!route.length) return `The taxi is there already.${queue}`;
  const drive = `${length(total(route, "length_m"))} and ${minutes(total(route, "time_s"))} away`;
  return `${drive}; ${Math.round(100 * route.at(-1).chance)}% find a passenger on the way.${queue}`;
}

// Ties the form, the map and the server together. The fields say what is shown.

import { describe, drawRoute, forgetAdvice } from "./advice.js";
import { byId, element, fill } from "./dom.js";
import { showLayer } from "./layers.js";
import { Streets } from "./streets.js";

const DAY_MINUTES = 1440, LOOK_AGAIN_MS = 60_000;

const map = L.map("map", {
  preferCanvas: true, zoomControl: false, attributionControl: false, doubleClickZoom: false,
  fadeAnimation: false, zoomSnap: 0.5, minZoom: 7, maxZoom: 18,
});
L.control.zoom({ position: "topright" }).addTo(map);
L.control.scale({ position: "bottomright", imperial: false }).addTo(map);
Object.assign(map.createPane("route").style, { zIndex: 450, pointerEvents: "none" });
const shapes = L.layerGroup().addTo(map), route = L.layerGroup().addTo(map);

let night, version, streets, place, layerTitle = "Demand", latestTurn = 0, clockShown;

async function get(path, query = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`).catch(() => {
    throw new Error("The server does not answer. Check the connection.");
  });
  if (response.status === 401) location.reload();
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.detail ?? `The server failed, with status ${response.status}.`);
}

const clock = (minute) => new Date(minute * 60_000).toISOString().slice(11, 16);

/** Minutes since the midnight before the period, which may run past the next. */
function chosenMinute() {
  const minute = byId("time").valueAsNumber / 60_000;
  return minute + DAY_MINUTES * (minute < night.edge_minutes[0]);
}

const inPeriod = () => chosenMinute() < night.edge_minutes.at(-1);

function chosenTime() {
  const later = inPeriod() && chosenMinute() >= DAY_MINUTES;
  const day = new Date(byId("day").valueAsNumber + later * DAY_MINUTES * 60_000);
  return `${day.toISOString().slice(0, 10)}T${byId("time").value}`;
}

function takeUp(newNight) {
  const first = !night, { findings, sentences, doubts } = newNight.verdict;
  night = newNight;
  if (first) {
    map.fitBounds(L.latLngBounds(night.first_view).pad(0.5), { maxZoom: 15, padding: [0, 40] });
    if (!inPeriod()) byId("time").value = clock(night.edge_minutes[0]);
  }
  streets?.remove();
  streets = new Streets(night);
  fill("findings", findings.map(({ followers, gain, finding }) => element(
    "span", [element("span", followers), element("b", gain), element("span", finding)],
    { class: "finding", "data-finding": finding })));
  fill("sentences", sentences.map((text) => element("p", text)));
  fill("doubts", doubts.map((text) => element("p", text)));
  fill("layers", night.layers.map(({ title }) => {
    const button = element("button", title);
    button.onclick = () => {
      layerTitle = layerTitle === title ? null : title;
      drawLayer();
    };
    return button;
  }));
  byId("vehicle").parentElement.hidden = !night.has_fleet_plan;
  map.invalidateSize();
}

function drawLayer() {
  const edges = night.edge_minutes;
  const interval = inPeriod() ? edges.findIndex((edge) => edge > chosenMinute()) - 1 : 0;
  showLayer(map, streets, shapes, night.layers.find(({ title }) => title === layerTitle), interval);
  streets.addTo(map);
  for (const button of byId("layers").children) {
    button.setAttribute("aria-pressed", button.textContent === layerTitle);
  }
  const [from, to] = edges.slice(interval).map(clock);
  fill("source", [`Map: ${from} to ${to}, as learnt up to ${night.policy_date}.`]);
}

/** Until someone sets the day or the time, they keep up with the city's clock. */
async function keepTime() {
  const fields = () => `${byId("day").value} ${byId("time").value}`;
  if (clockShown && clockShown !== fields()) return;
  const now = await (await get("map/now")).json();
  if (clockShown && clockShown !== fields()) return;
  [byId("day").value, byId("time").value] = [now.day, now.time];
  clockShown = fields();
}

/** A slow answer must not overwrite that to a later question. */
async function refresh({ quietly = false } = {}) {
  const turn = ++latestTurn;
  try {
    await keepTime();
    if (!byId("day").value || !byId("time").value) throw new Error("Choose a day and a time.");
    const response = await get("map/night", { day: byId("day").value });
    const tag = response.headers.get("ETag"), fresh = tag !== version && (await response.json());
    if (turn !== latestTurn) return;
    if (fresh) takeUp(fresh);
    else response.body.cancel();
    version = tag;
    drawLayer();
    if (!inPeriod()) {
      const [start, end] = [night.edge_minutes[0], night.edge_minutes.at(-1)].map(clock);
      throw new Error(`There is advice from ${start} to ${end}. Choose a time between them.`);
    }
    if (place) {
      const options = { until: byId("until").value, vehicle: byId("vehicle").value.trim() };
      const query = { lon: place.lng, lat: place.lat, time: chosenTime(), ...options };
      const answer = await (await get("advice", query)).json();
      if (turn !== latestTurn) return;
      describe(answer);
      drawRoute(map, route, answer, !quietly);
    }
    byId("problem").hidden = true;
  } catch (error) {
    if (turn !== latestTurn) return;
    forgetAdvice(route);
    fill("problem", [error.message]);
    byId("problem").hidden = false;
  }
}

async function askFrom(position) {
  place = position.wrap();
  await refresh();
  document.querySelector("aside").scrollTop = 0;
}

map.on("click", (event) => askFrom(event.latlng));
map.on("keypress", ({ originalEvent: { key, target } }) => {
  if (key === "Enter" && target === map.getContainer()) askFrom(map.getCenter());
});
byId("query").onchange = () => refresh();
byId("query").onsubmit = (event) => event.preventDefault();
new ResizeObserver(() => map.invalidateSize()).observe(byId("map"));
setInterval(() => refresh({ quietly: true }), LOOK_AGAIN_MS);
refresh();

// Everything from the lab goes into the page through textContent, never as markup.
"use strict";

const POLL_MS = 500;
const HIGHLIGHT_MS = 3000;
const KEEPALIVE_BYTES = 62;
const MAX_ROWS = 1000;
const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const svg = document.querySelector("#map svg");
const linkShapes = [...svg.querySelectorAll(".link")];
const nodeShapes = new Map([...svg.querySelectorAll(".node")].map((g) => [g.dataset.node, g]));

let lab = null; // the latest state
let showing = {}; // what the panel is about: {router}, {host} or {trace}

async function call(action, request = {}) {
  const response = await fetch(`/api/${action}`, {
    method: "POST", headers: { "X-Token": token }, body: JSON.stringify(request),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function make(tag, content, className = "") {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...[content].flat().map((part) => part ?? "–"));
  return element;
}

function table(headings, rows, classOf = () => "") {
  if (!rows.length) return make("p", "None.", "help");
  const head = headings.length ? [make("tr", headings.map((text) => make("th", text)))] : [];
  const body = rows.slice(0, MAX_ROWS).map((row) => make("tr", row.map((c) => make("td", c)), classOf(row)));
  if (rows.length > MAX_ROWS) body.push(make("tr", make("td", `${rows.length - MAX_ROWS} more`)));
  return make("table", [...head, ...body]);
}

function show(title, ...parts) {
  const next = make("div", [make("h2", title), ...parts]);
  if (!byId("panel").firstChild.isEqualNode(next)) byId("panel").replaceChildren(next);
}

function mark(className, shapes) {
  for (const shape of svg.querySelectorAll(`.${className}`)) shape.classList.remove(className);
  for (const shape of shapes) shape?.classList.add(className);
}

function choose(subject, ...names) {
  showing = subject;
  mark("chosen", names.map((name) => nodeShapes.get(name)));
  for (const className of ["there", "back", "failed"]) mark(className, []);
}

// Keep-alives alone, which are few and all of one size, are not traffic.
function hasTraffic(before, after) {
  const frames = after.frames - before.frames;
  return frames > 8 || after.bytes - before.bytes !== frames * KEEPALIVE_BYTES;
}

function drawState(next) {
  next.links.forEach((link, number) => {
    const classes = linkShapes[number].classList;
    for (const state of ["down", "cut"]) classes.toggle(state, link.state === state);
    classes.toggle("impaired", Boolean(link.delay || link.jitter || link.loss || link.rate));
    classes.toggle("busy", Boolean(lab) && hasTraffic(lab.links[number], link));
  });
  mark("stopped", next.nodes.filter((node) => node.ending).map((node) => nodeShapes.get(node.name)));
  const count = (kind) => next.nodes.filter((node) => node.kind === kind).length;
  const up = next.links.filter((link) => link.state === "up").length;
  byId("summary").textContent =
    `${next.topology} · ${count("router")} routers · ${count("host")} hosts · ${up} of ${next.links.length} links up`;
  if (!lab) fillTracer(next.nodes);
  lab = next;
}

function fillTracer(nodes) {
  const named = (kind) => nodes.filter((node) => node.kind === kind).map((node) => node.name);
  const hosts = named("host");
  byId("from").append(...hosts.map((name) => new Option(name, name)));
  byId("to").append(...[...hosts, ...named("router")].map((name) => new Option(name, name)));
  byId("to").selectedIndex = Math.max(0, hosts.length - 1);
  if (!hosts.length) byId("tracer").remove();
}

function interfacesOf(name) {
  const ends = lab.links.flatMap((link) => link.ends.map((end, side) => [end, link.ends[1 - side], link]));
  const rows = ends.filter(([end]) => end.node === name);
  return table(["Interface", "Address", "To", "Link"],
    rows.map(([end, other, link]) => [end.interface, end.address, other.node, link.state]));
}

async function drawRouter(subject) {
  const name = subject.router;
  const router = await call("router", { name }).catch((error) => ({ error: error.message }));
  if (showing !== subject) return;
  if (router.error) return show(name, make("p", router.error, "verdict bad"), interfacesOf(name));
  const routes = router.routes.map((r) => [r.prefix, router.owners[r.via] ?? r.via, r.interface, r.distance, r.source]);
  const since = new Map(routes.map((row) => [row.join(), subject.since ? subject.since.get(row.join()) ?? Date.now() : 0]));
  subject.since = since;
  const { interfaces, drops, forwarded } = router.counters;
  show(name,
    make("h3", "Routes"),
    table(["Prefix", "Via", "Interface", "Distance", "Source"], routes,
      (row) => (Date.now() - since.get(row.join()) < HIGHLIGHT_MS ? "changed" : "")),
    make("h3", "ARP cache"),
    table(["Address", "MAC", "Interface", "State"], router.arp.map((e) => [e.address, e.mac, e.interface, e.state])),
    make("h3", `Counters: ${forwarded} forwarded`),
    table(["Interface", "Received", "Sent"], Object.entries(interfaces).map(([i, n]) => [i, n.received, n.sent])),
    make("h3", "Drops"),
    table([], Object.entries(drops)));
}

async function trace(from, to) {
  const subject = { trace: [from, to] };
  choose(subject, from, to);
  byId("from").value = from;
  byId("to").value = to;
  show(`${from} → ${to}`, make("p", "Sending a packet…"));
  const report = await call("trace", { from, to }).catch((error) => ({ hops: [], explanation: error.message }));
  if (showing !== subject) return;
  const linksOf = (hop) => linkShapes.filter((_, number) => lab.links[number].ends.some((end) =>
    end.node === hop.node && (end.interface === hop.in || (end.interface === hop.out && hop.ttl_out !== null))));
  const legs = [...new Set(report.hops.map((hop) => hop.packet))];
  mark("there", report.hops.filter((hop) => hop.packet === legs[0]).flatMap(linksOf));
  mark("back", report.hops.filter((hop) => hop.packet !== legs[0]).flatMap(linksOf));
  mark("failed", report.hops.filter((hop) => hop.drop).map((hop) => nodeShapes.get(hop.node)));
  show(`${from} → ${to}`,
    make("p", report.explanation, report.answered ? "verdict" : "verdict bad"),
    ...legs.flatMap((leg) => [make("h3", leg),
      table([], report.hops.filter((hop) => hop.packet === leg).map((hop) => [hop.node, hop.text]))]));
}

function onNode(name) {
  const kind = lab.nodes.find((node) => node.name === name).kind;
  if (kind === "router") {
    choose({ router: name }, name);
    return drawRouter(showing);
  }
  if (kind === "host" && showing.host && showing.host !== name) return trace(showing.host, name);
  choose(kind === "host" ? { host: name } : {}, name);
  const hint = kind === "host" ? [make("p", "Now click another host to trace a packet to it.", "verdict")] : [];
  return show(name, ...hint, interfacesOf(name));
}

async function onLink(number, silently) {
  const state = lab.links[number].state !== "up" ? "up" : silently ? "cut" : "down";
  await call("link", { number, state });
  drawState(await call("state"));
  const subject = showing;
  if (!subject.trace) return;
  await call("wait");
  if (showing === subject) await trace(...subject.trace);
}

async function reporting(work) {
  try {
    await work();
    byId("notice").textContent = "";
  } catch (error) {
    byId("notice").textContent = error instanceof TypeError ? "lab view has stopped." : error.message;
  }
}

async function poll() {
  await reporting(async () => {
    drawState(await call("state"));
    if (showing.router) await drawRouter(showing);
  });
  setTimeout(poll, POLL_MS);
}

function enableZoom() {
  const box = svg.viewBox.baseVal;
  const grow = Math.max(1, Math.min(svg.clientWidth / box.width, svg.clientHeight / box.height) / 1.5);
  const zoom = (factor, x, y) => {
    Object.assign(box, {
      x: x - (x - box.x) * factor, y: y - (y - box.y) * factor, width: box.width * factor, height: box.height * factor,
    });
  };
  zoom(grow, box.x + box.width / 2, box.y + box.height / 2); // a small network is not blown up
  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    zoom(event.deltaY > 0 ? 1.15 : 1 / 1.15, at.x, at.y);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!event.buttons || event.target.closest(".node, .link")) return;
    box.x -= event.movementX / svg.getScreenCTM().a;
    box.y -= event.movementY / svg.getScreenCTM().a;
  });
}

function onActivate(shape, action) {
  shape.setAttribute("tabindex", "0");
  shape.setAttribute("role", "button");
  shape.addEventListener("click", (event) => lab && reporting(() => action(event)));
  shape.addEventListener("keydown", (event) => lab && event.key === "Enter" && reporting(() => action(event)));
}

nodeShapes.forEach((shape, name) => onActivate(shape, () => onNode(name)));
linkShapes.forEach((shape, number) => onActivate(shape, (event) => onLink(number, event.shiftKey)));
byId("tracer").addEventListener("submit", (event) => {
  event.preventDefault();
  trace(byId("from").value, byId("to").value);
});
enableZoom();
poll();

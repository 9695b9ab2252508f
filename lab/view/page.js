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
const help = [...byId("panel").childNodes];
const arrows = svg.insertBefore(shape("g"), svg.querySelector(".node"));

let lab = null; // the latest state
let showing = {}; // what the panel is about: {router}, {host}, {trace} or {prefix}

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

function shape(tag, attributes = {}, ...children) {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// For rows that are polled: a function that gives the class "changed" to those that are new.
function highlighter(subject, rows) {
  const since = new Map(rows.map((row) => [row.join(), subject.since ? subject.since.get(row.join()) ?? Date.now() : 0]));
  subject.since = since;
  return (row) => (Date.now() - since.get(row.join()) < HIGHLIGHT_MS ? "changed" : "");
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
  for (const each of svg.querySelectorAll(`.${className}`)) each.classList.remove(className);
  for (const each of shapes) each?.classList.add(className);
}

function choose(subject, ...names) {
  showing = subject;
  mark("chosen", names.map((name) => nodeShapes.get(name)));
  for (const className of ["there", "back", "failed", "root", "target"]) mark(className, []);
  arrows.replaceChildren();
  byId("prefix").value = subject.prefix ?? "";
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
  const count = (kind) => {
    const number = next.nodes.filter((node) => node.kind === kind).length;
    return `${number} ${kind}${number === 1 ? "" : "s"}`;
  };
  const up = next.links.filter((link) => link.state === "up").length;
  byId("summary").textContent =
    `${next.topology} · ${count("router")} · ${count("host")} · ${up} of ${next.links.length} links up`;
  if (!lab) fillTracer(next.nodes);
  lab = next;
  fillPrefixes();
}

function subnetOf(address) {
  const [ip, length] = address.split("/");
  const masked = (octet, at) => octet & (0xff00 >> Math.min(8, Math.max(0, length - 8 * at)));
  return `${ip.split(".").map(masked).join(".")}/${length}`;
}

// Addresses come and go with `ip address`. What was listed once stays, so that it can be seen to go.
function fillPrefixes() {
  const listed = new Set([...byId("prefix").options].map((option) => option.value));
  const addresses = [...lab.links.flatMap((link) => link.ends.flatMap((end) => end.addresses)),
    ...lab.nodes.flatMap((node) => node.loopback ?? [])];
  const added = [...new Set(addresses.map(subnetOf))].filter((prefix) => !listed.has(prefix));
  byId("prefix").append(...added.map((prefix) => new Option(prefix, prefix)));
}

function fillTracer(nodes) {
  const named = (kind) => nodes.filter((node) => node.kind === kind).map((node) => node.name);
  const hosts = named("host");
  const ours = nodes.filter((node) => node.kind === "router" && [null, "kernel"].includes(node.program));
  const sources = [...hosts, ...ours.map((node) => node.name)];
  const targets = [...hosts, ...named("router")];
  byId("from").append(...sources.map((name) => new Option(name, name)));
  byId("to").append(...targets.map((name) => new Option(name, name)));
  byId("to").selectedIndex = (hosts.length > 1 ? hosts.length : targets.length) - 1;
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
  const routes = router.routes.map((r) => [r.prefix, r.type ?? router.owners[r.via] ?? r.via, r.interface, r.distance, r.source.replace("connected", "conn.")]);
  const { interfaces, drops, forwarded } = router.counters;
  show(name,
    make("h3", "Routes"),
    table(["Prefix", "Via", "Out", "Dist.", "From"], routes, highlighter(subject, routes)),
    make("h3", "ARP cache"),
    table(["Address", "MAC", "Out", "State"], router.arp.map((e) => [e.address, e.mac, e.interface, e.state])),
    make("h3", `Counters: ${forwarded} forwarded`),
    table(["Interface", "Received", "Sent"], Object.entries(interfaces).map(([i, n]) => [i, n.received, n.sent])),
    make("h3", "Drops"),
    table([], Object.entries(drops)));
}

// From a router to the middle of the link that its route leaves by.
function arrow(router, port, className) {
  const isOurs = (end) => end.node === router && end.interface === port;
  const number = lab.links.findIndex((link) => link.ends.some(isOurs));
  if (number < 0) return [];
  const wire = linkShapes[number].querySelector(".wire");
  const at = (share) => wire.getPointAtLength(wire.getTotalLength() * (isOurs(lab.links[number].ends[0]) ? share : 1 - share));
  const points = [0, 0.15, 0.3, 0.45, 0.55].map(at);
  const [before, tip] = points.slice(-2);
  const turn = Math.atan2(tip.y - before.y, tip.x - before.x) * 180 / Math.PI;
  return [shape("g", { class: className, "data-from": router, "data-along": number },
    shape("polyline", { class: "hop", points: points.map((p) => `${p.x},${p.y}`).join(" ") }),
    shape("g", { transform: `translate(${tip.x} ${tip.y}) rotate(${turn})` },
      shape("path", { class: "tip fixed", d: "M-5-7L10 0L-5 7z" })))];
}

async function drawTree(subject) {
  const routers = await call("tree", { prefix: subject.prefix });
  if (showing !== subject) return;
  const isRoot = ({ route }) => route?.source === "connected";
  const rows = routers.map(({ router, route, why }) => route
    ? [router, route.type ?? route.next_node ?? route.via ?? "on its link", route.interface, route.distance]
    : [router, why ?? "no route", null, null]);
  const classOf = highlighter(subject, rows);
  arrows.replaceChildren(...routers.flatMap((each, n) => isRoot(each) ? [] : arrow(each.router, each.route?.interface, classOf(rows[n]))));
  mark("root", routers.filter(isRoot).map(({ router }) => nodeShapes.get(router)));
  mark("failed", routers.filter(({ route, why }) => !route?.interface && !why).map(({ router }) => nodeShapes.get(router)));
  show(`Routes to ${subject.prefix}`, table(["Router", "Next hop", "Out", "Dist."], rows, classOf));
}

function onPrefix(prefix) {
  choose(prefix ? { prefix } : {});
  mark("target", [...svg.querySelectorAll(".subnet")].filter((label) => label.textContent === prefix));
  return prefix ? drawTree(showing) : byId("panel").replaceChildren(...help);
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

function onNode(name, asEnd) {
  const kind = lab.nodes.find((node) => node.name === name).kind;
  if (kind === "router" && !asEnd) {
    choose({ router: name }, name);
    return drawRouter(showing);
  }
  const isEnd = kind !== "switch";
  if (isEnd && showing.host && showing.host !== name) return trace(showing.host, name);
  choose(isEnd ? { host: name } : {}, name);
  const hint = "Now click a host, or a router with Shift, to trace a packet to it.";
  return show(name, ...(isEnd ? [make("p", hint, "verdict")] : []), interfacesOf(name));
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
    if (showing.prefix) await drawTree(showing);
  });
  setTimeout(poll, POLL_MS);
}

// Names always show. A subnet or an interface shows if it fits its link and covers nothing.
function showWhatFits(size) {
  const labels = [".subnet", ".port"].flatMap((kind) => [...svg.querySelectorAll(kind)]);
  const cell = 6 * size * svg.getScreenCTM().a;
  const cellsOf = (element) => {
    const [box, matrix, cells] = [element.getBBox(), element.getScreenCTM(), []];
    for (let x = box.x + 2; x < box.x + box.width; x += 4) {
      for (let y = box.y + 5; y < box.y + box.height - 4; y += 4) {
        const point = new DOMPoint(x, y).matrixTransform(matrix);
        cells.push(`${Math.round(point.x / cell)} ${Math.round(point.y / cell)}`);
      }
    }
    return cells;
  };
  const taken = new Set();
  const fits = (label) => {
    const cells = label.dataset.room < size ? null : cellsOf(label);
    return cells?.every((each) => !taken.has(each)) && cells.every((each) => taken.add(each));
  };
  if (cell >= 3) svg.querySelectorAll(".body, .name").forEach((each) => cellsOf(each).forEach((c) => taken.add(c)));
  const shown = labels.map((label) => cell >= 3 && fits(label)); // smaller, nobody could read them
  labels.forEach((label, n) => label.classList.toggle("crowded", !shown[n]));
}

function enableZoom() {
  const box = svg.viewBox.baseVal;
  // Nodes and labels stop growing at a size that suits the screen, and then more labels fit.
  const resize = () => {
    const largest = Math.max(1, Math.min(innerWidth / 1200, innerHeight / 800));
    const size = Math.min(1, largest / svg.getScreenCTM().a);
    svg.style.setProperty("--zoom", size);
    showWhatFits(size);
  };
  const zoom = (factor, x, y) => {
    Object.assign(box, {
      x: x - (x - box.x) * factor, y: y - (y - box.y) * factor, width: box.width * factor, height: box.height * factor,
    });
    resize();
  };
  new ResizeObserver(resize).observe(byId("map"));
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

function onActivate(element, action) {
  const act = (event) => {
    event.stopPropagation();
    if (lab) reporting(() => action(event));
  };
  element.setAttribute("tabindex", "0");
  element.setAttribute("role", "button");
  element.addEventListener("click", act);
  element.addEventListener("keydown", (event) => event.key === "Enter" && act(event));
}

nodeShapes.forEach((node, name) => onActivate(node, (event) => onNode(name, event.shiftKey)));
linkShapes.forEach((link, number) => onActivate(link, (event) => onLink(number, event.shiftKey)));
svg.querySelectorAll(".subnet").forEach((label) => onActivate(label, () => onPrefix(label.textContent)));
byId("prefix").addEventListener("change", (event) => reporting(() => onPrefix(event.target.value)));
byId("fold").addEventListener("click", (event) => {
  const panel = document.querySelector("aside");
  panel.hidden = !panel.hidden;
  event.target.textContent = panel.hidden ? "Show panel" : "Hide panel";
});
byId("tracer").addEventListener("submit", (event) => {
  event.preventDefault();
  trace(byId("from").value, byId("to").value);
});
enableZoom();
poll();

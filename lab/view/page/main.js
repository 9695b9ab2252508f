// This is the main module of the live page. Twice a second, it asks for the state of the lab that has
// the name now, and draws that state.
//
// The state and the picture are always replaced together, and every request names the lab that they
// came from. So the user never sees a mixture of two labs, and a click cannot change another lab.
//
// The panel shows one view at a time: the help in this file, node_view.js, tree_view.js or
// trace_view.js. A view has two methods. `load` asks the lab for the data that the view needs. `draw`
// returns a `title` and `parts` for the panel, and `marks` to draw on the map.

import { call, callLab } from "./api.js";
import * as camera from "./camera.js";
import { byId, make, patch, patchText } from "./dom.js";
import * as keyboard from "./keyboard.js";
import * as map from "./map.js";
import * as menus from "./menus.js";
import { NodeView } from "./node_view.js";
import * as pointer from "./pointer.js";
import { TraceView } from "./trace_view.js";
import { TreeView } from "./tree_view.js";

const POLL_MS = 500;
const POLL_TIMEOUT_MS = 5000;
const ERROR_DISPLAY_MS = 6000;
const HELP = {
  async load() {},
  draw: () => ({ title: "Explore", parts: [...byId("help").content.cloneNode(true).children], marks: {} }),
};

let state = null; // This is the latest answer from /api/state.
let pictureKey = null; // This says which lab, which version and which size the picture was drawn for.
let isOnline = false;
let view = HELP;
let pollNow = () => {}; // Calling this ends the pause before the next poll.
let errorTimer = null;

// These functions keep the page up to date.

async function pollForever() {
  for (;;) {
    const woken = new Promise((resolve) => { pollNow = resolve; });
    const timeout = setTimeout(goOffline, POLL_TIMEOUT_MS, "The lab has not answered for several seconds.");
    await poll().catch((error) => goOffline(error.message));
    clearTimeout(timeout);
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
  }
}

async function poll() {
  const next = await call("state");
  const size = map.pictureSize();
  const key = JSON.stringify([next.lab, next.picture, size]);
  const picture = key === pictureKey ? null : await callLab(next, "picture", size);

  // Nothing below waits, so no click can come between the new picture and the new state.
  const before = state;
  const isSameNetwork = before !== null && wiringOf(before) === wiringOf(next);
  [state, pictureKey, isOnline] = [next, key, true];
  if (picture) map.setPicture(picture.svg, isSameNetwork);
  map.drawState(state, before?.lab === state.lab ? before : null);
  menus.fill(state, isSameNetwork);
  drawHeader(summaryOf(state), "");
  if (!isSameNetwork) show(HELP);
  drawView();
  loadView();
}

// Return a text that is equal for two states only if they have the same nodes and links.
function wiringOf({ nodes, links }) {
  const ends = links.map((link) => link.ends.map((end) => end.node));
  return JSON.stringify([nodes.map((node) => [node.name, node.kind]), ends]);
}

function goOffline(cause) {
  isOnline = false;
  map.mark("busy", []);
  drawHeader("Not connected to a lab", cause);
}

function summaryOf({ topology, nodes, links, state: labState }) {
  const count = (kind) => {
    const number = nodes.filter((node) => node.kind === kind).length;
    return `${number} ${kind}${number === 1 ? "" : "s"}`;
  };
  const up = links.filter((link) => link.state === "up").length;
  const health = labState === "up" ? `${up} of ${links.length} links up` : labState;
  return [topology, count("router"), count("host"), health].join(" · ");
}

function drawHeader(summary, notice) {
  document.body.classList.toggle("offline", !isOnline);
  document.querySelector("aside").inert = !isOnline;
  patchText(byId("summary"), summary);
  patchText(byId("notice"), notice && asSentence(notice));
}

function asSentence(text) {
  return text.replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, ".");
}

// Show for a few seconds why an action of the user has failed.
function showError(error) {
  patchText(byId("error"), asSentence(error.message));
  clearTimeout(errorTimer);
  errorTimer = setTimeout(patchText, ERROR_DISPLAY_MS, byId("error"), "");
}

// These functions manage the panel.

function show(next) {
  view = next;
  menus.selectFor(view);
  drawView();
  byId("panel").scrollTop = 0;
  loadView();
}

function drawView() {
  const { title, parts, marks } = view.draw(state);
  const problem = view.error ? [make("p", view.error.message, { class: "verdict bad", "data-key": "error" })] : [];
  patch(byId("panel"), [make("div", [make("h2", title), ...problem, ...parts], { "data-key": title })]);
  map.drawMarks(marks);
}

// Load the current view, unless it is still loading. A trace can take longer than one poll.
async function loadView() {
  const loading = view;
  if (loading.isLoading) return;
  loading.isLoading = true;
  try {
    await loading.load(state, drawView);
    loading.error = null;
  } catch (error) {
    loading.error = error;
  }
  loading.isLoading = false;
  drawView();
}

// These functions handle the user's actions.

const nodeNamed = (name) => state.nodes.find((node) => node.name === name);

function onClick(shape, withShift) {
  if (!isOnline) return;
  if (shape.matches(".subnet")) show(new TreeView(shape.textContent));
  else if (shape.matches(".node")) onNodeClick(nodeNamed(shape.dataset.node), withShift);
  else onLinkClick(Number(shape.dataset.link), withShift);
}

// Show a node. If it is the second of two ends that the user has clicked, trace a packet to it.
function onNodeClick(node, withShift) {
  const isTraceEnd = node.kind === "host" || (node.kind === "router" && withShift);
  if (isTraceEnd && view.startsTrace && view.name !== node.name) show(new TraceView(view.name, node.name));
  else show(new NodeView(node, isTraceEnd));
}

function onLinkClick(number, withShift) {
  const brokenState = withShift ? "cut" : "down";
  setLink(number, state.links[number].state === "up" ? brokenState : "up");
}

async function setLink(number, linkState) {
  await callLab(state, "link", { number, state: linkState }).catch(showError);
  pollNow();
}

pointer.listen(onClick);
keyboard.listen(onClick, () => isOnline && show(HELP));
byId("panel").addEventListener("click", ({ target }) => {
  if (target.matches("[data-state]")) setLink(Number(target.dataset.number), target.dataset.state);
});
byId("node").addEventListener("change", ({ target: { value } }) => {
  show(value ? new NodeView(nodeNamed(value)) : HELP);
  if (value) camera.reveal(map.nodeShape(value));
});
byId("prefix").addEventListener("change", ({ target: { value } }) => show(value ? new TreeView(value) : HELP));
byId("tracer").addEventListener("submit", (event) => {
  event.preventDefault();
  if (isOnline) show(new TraceView(byId("from").value, byId("to").value));
});
byId("fold").addEventListener("click", ({ target }) => {
  const panel = document.querySelector("aside");
  panel.hidden = !panel.hidden;
  target.textContent = panel.hidden ? "Show panel" : "Hide panel";
  pollNow();
});
pollForever();

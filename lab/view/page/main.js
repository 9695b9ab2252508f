// The live page. It asks twice a second for the state of whichever lab has the name, and draws it.
//
// The state and the picture change together, and every call names the lab that they came from.
// So what the user sees is always one lab, and a click can reach no other.
//
// The panel shows one view at a time: this file's help, node_view.js, tree_view.js or
// trace_view.js. A view has two methods. `load` asks the lab for what the view needs, and `draw`
// returns a title and parts for the panel, and marks for the map.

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
const SLOW_MS = 5000;
const ERROR_MS = 6000;
const HELP = {
  async load() {},
  draw: () => ({ title: "Explore", parts: [...byId("help").content.cloneNode(true).children], marks: {} }),
};

let state = null; // The latest answer to /api/state.
let pictureKey = null; // It says which lab, which version and which size the picture is for.
let isOnline = false;
let view = HELP;
let pollNow = () => {};
let errorTimer = null;

// Following the lab

async function followLab() {
  for (;;) {
    const woken = new Promise((resolve) => { pollNow = resolve; });
    const slow = setTimeout(goOffline, SLOW_MS, "The lab has not answered for several seconds.");
    await poll().catch((error) => goOffline(error.message));
    clearTimeout(slow);
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
  }
}

async function poll() {
  const next = await call("state");
  const room = map.room();
  const key = JSON.stringify([next.lab, next.picture, room]);
  const picture = key === pictureKey ? null : await callLab(next, "picture", room);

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

function wiringOf({ nodes, links }) {
  const ends = links.map((link) => link.ends.map((end) => end.node));
  return JSON.stringify([nodes.map((node) => [node.name, node.kind]), ends]);
}

function goOffline(cause) {
  isOnline = false;
  map.mark("busy", []);
  drawHeader("Not connected to a lab", cause);
}

function summaryOf({ topology, nodes, links, state: stage }) {
  const count = (kind) => {
    const number = nodes.filter((node) => node.kind === kind).length;
    return `${number} ${kind}${number === 1 ? "" : "s"}`;
  };
  const up = links.filter((link) => link.state === "up").length;
  const health = stage === "up" ? `${up} of ${links.length} links up` : stage;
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

// Say for a few seconds why something that the user asked for has failed.
function showError(error) {
  patchText(byId("error"), asSentence(error.message));
  clearTimeout(errorTimer);
  errorTimer = setTimeout(patchText, ERROR_MS, byId("error"), "");
}

// The panel

function show(next) {
  view = next;
  menus.follow(view);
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

// A view may be slow to load, as a trace is. The polls go on, but they do not load it twice at once.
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

// What the user does

const nodeNamed = (name) => state.nodes.find((node) => node.name === name);

function onClick(shape, withShift) {
  if (!isOnline) return;
  if (shape.matches(".subnet")) show(new TreeView(shape.textContent));
  else if (shape.matches(".node")) onNode(nodeNamed(shape.dataset.node), withShift);
  else onLink(Number(shape.dataset.link), withShift);
}

function onNode(node, withShift) {
  const isEnd = node.kind === "host" || (node.kind === "router" && withShift);
  if (isEnd && view.startsTrace && view.name !== node.name) show(new TraceView(view.name, node.name));
  else show(new NodeView(node, isEnd));
}

function onLink(number, withShift) {
  const fault = withShift ? "cut" : "down";
  setLink(number, state.links[number].state === "up" ? fault : "up");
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
followLab();

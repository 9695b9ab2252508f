// This view shows every router's next hop towards one prefix. Together, the next hops form a tree.
// Its roots are the routers that are connected to the prefix.

import { callLab } from "./api.js";
import { make } from "./dom.js";
import { all, arrow, nodeShape } from "./map.js";
import { RecentRows, table } from "./tables.js";

const isRoot = ({ route }) => route?.source === "connected";
// `why` is the reason why the lab could not read the table of a router.
const cannotForward = ({ route, why }) => !route?.interface && !why;

function rowOf({ router, route, why }) {
  if (!route) return [router, why ?? "no route", null, null];
  return [router, route.type ?? route.next_node ?? route.via ?? "directly connected", route.interface, route.distance];
}

export class TreeView {
  recent = new RecentRows();
  routers = null;

  constructor(prefix) {
    this.prefix = prefix;
  }

  async load(state) {
    this.routers = await callLab(state, "tree", { prefix: this.prefix });
    this.recent.update(this.routers.map(rowOf));
  }

  draw(state) {
    const routers = this.routers ?? [];
    const { classOf } = this.recent;
    const shapesOf = (test) => routers.filter(test).map(({ router }) => nodeShape(router));
    const hops = table(["Router", "Next hop", "Out", "Dist."], routers.map(rowOf), classOf);
    return {
      title: `Routes to ${this.prefix}`,
      parts: [this.routers ? hops : make("p", "Asking the routers…")],
      marks: {
        target: all(".subnet").filter((label) => label.textContent === this.prefix),
        root: shapesOf(isRoot),
        failed: shapesOf(cannotForward),
        arrows: routers.filter((each) => !isRoot(each)).flatMap((each) =>
          arrow(state, each.router, each.route?.interface, classOf(rowOf(each)))),
      },
    };
  }
}

// Draws two series against time.

import { byId, html, render, svg } from "./dom.js";

/** A plot's span grows from the first to the second as samples come in, in seconds. */
const [MIN_SPAN, MAX_SPAN] = [30, 300];
const [LEFT, HEIGHT] = [56, 110];
const COLOURS = ["a", "c"];

export class Plot {
  /** @type {{time: number, values: number[]}[]} */
  #points = [];
  #id;
  #names;
  #format;

  /**
   * @param {string} id
   * @param {string} first The name of a series.
   * @param {string} second
   * @param {(n: number) => string} format
   */
  constructor(id, first, second, format) {
    this.#id = id;
    this.#names = [first, second];
    this.#format = format;
  }

  /** @param {number[]} values The present value of each series. NaN is a gap. */
  add(...values) {
    const now = performance.now() / 1000;
    this.#points = [...this.#points.filter((point) => point.time > now - MAX_SPAN), { time: now, values }];
    const width = byId(this.#id).clientWidth;
    const span = Math.max(MIN_SPAN, now - this.#points[0].time);
    const top = ceiling(Math.max(0, ...this.#points.flatMap((point) => point.values.map((value) => value || 0))) || 1);
    const curves = COLOURS.map((colour, i) =>
      trace(colour, this.#points.map((point) => [width - ((now - point.time) / span) * (width - LEFT), HEIGHT * (1 - point.values[i] / top)])),
    );
    const keys = COLOURS.map((colour, i) =>
      html("span", { class: `key ${colour}` }, `${this.#names[i]} `, html("b", {}, Number.isNaN(values[i]) ? "–" : this.#format(values[i]))),
    );
    render(byId(this.#id), [html("p", {}, keys[0], " ", keys[1]), svg("svg", { "aria-hidden": "true" }, axes(width, span, top, this.#format), ...curves.reverse())]);
  }

  clear() {
    this.#points = [];
    byId(this.#id).replaceChildren();
  }
}

/**
 * Returns a round number, at least n, whose half is round too.
 * @type {(n: number) => number}
 */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 3, 4, 6, 8].find((m) => m * power >= n) ?? 10);
}

/** @type {(width: number, span: number, top: number, format: (n: number) => string) => Element} */
function axes(width, span, top, format) {
  const levels = [0, 0.5, 1].flatMap((share) => {
    const y = HEIGHT * (1 - share);
    return [
      svg("line", { x1: LEFT, x2: width, y1: y, y2: y }),
      svg("text", { x: LEFT - 8, y: y + 4, "text-anchor": "end" }, format(top * share)),
    ];
  });
  return svg(
    "g",
    {},
    ...levels,
    svg("text", { x: LEFT, y: HEIGHT + 17 }, `${Math.round(span)} s ago`),
    svg("text", { x: width, y: HEIGHT + 17, "text-anchor": "end" }, "now"),
  );
}

/**
 * Draws a line over a tint, broken at each gap. A lone point is a dot.
 * @type {(colour: string, places: number[][]) => Element}
 */
function trace(colour, places) {
  let [line, area] = ["", ""];
  places.forEach(([x, y], i) => {
    if (Number.isNaN(y)) return;
    const [starts, ends] = [i - 1, i + 1].map((j) => Number.isNaN(places[j]?.[1] ?? NaN));
    line += `${starts ? `M${x} ${y}` : ""}L${x} ${y}`;
    area += `${starts ? `M${x} ${HEIGHT}` : ""}L${x} ${y}${ends ? `V${HEIGHT}Z` : ""}`;
  });
  return svg("g", { class: colour }, svg("path", { class: "area", d: area }), svg("path", { class: "curve", d: line }));
}

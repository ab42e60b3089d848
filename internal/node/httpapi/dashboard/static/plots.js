// Plots throughput and latency, from the differences between a node's totals.

import { byId, html, render, svg } from "./dom.js";
import { duration, rate } from "./format.js";

/** @typedef {{seconds: number, count: number}} Bin */
/** @typedef {{writes: number, reads: number, latency: Bin[], bytes: number, max_bytes: number}} Stats */
/** @typedef {"writes" | "reads" | "median" | "p99"} Series */
/** @typedef {{time: number} & Record<Series, number>} Point A value of NaN is a gap. */

/** The plots' span grows from the first to the second as samples come in, in seconds. */
const [MIN_SPAN, MAX_SPAN] = [30, 300];
const [LEFT, HEIGHT] = [56, 110];

/** @type {Point[]} */
let points = [];
/** @type {{time: number, stats: Stats} | undefined} */
let previous;

/** @type {(stats: Stats) => void} */
export function addSample(stats) {
  const time = performance.now() / 1000;
  if (previous) points.push({ time, ...between(previous.stats, stats, time - previous.time) });
  previous = { time, stats };
  points = points.filter((point) => point.time > time - MAX_SPAN);
  plot("throughput", "writes", "reads", rate, time);
  plot("latency", "median", "p99", duration, time);
}

/** @type {(old: Stats, now: Stats, seconds: number) => Record<Series, number>} */
function between(old, now, seconds) {
  const bins = now.latency.map((bin, i) => ({ ...bin, count: bin.count - old.latency[i].count }));
  const [writes, reads] = [(now.writes - old.writes) / seconds, (now.reads - old.reads) / seconds];
  const restarted = writes < 0 || reads < 0 || bins.some((bin) => bin.count < 0);
  if (restarted || seconds > 5) return { writes: NaN, reads: NaN, median: NaN, p99: NaN };
  return { writes, reads, median: quantile(bins, 0.5), p99: quantile(bins, 0.99) };
}

/**
 * Estimates a quantile, as if each bin were evenly filled.
 * @type {(bins: Bin[], q: number) => number}
 */
export function quantile(bins, q) {
  let rank = q * bins.reduce((sum, bin) => sum + bin.count, 0);
  let lower = 0;
  for (const { seconds, count } of bins) {
    if (count > 0 && rank <= count) return lower + ((seconds - lower) * rank) / count;
    rank -= count;
    lower = seconds;
  }
  return NaN;
}

/**
 * Returns a round number, at least n, whose half is round too.
 * @type {(n: number) => number}
 */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 3, 4, 6, 8].find((m) => m * power >= n) ?? 10);
}

/** @type {(id: string, first: Series, second: Series, format: (n: number) => string, now: number) => void} */
function plot(id, first, second, format, now) {
  const width = byId(id).clientWidth;
  const span = Math.max(MIN_SPAN, now - (points[0]?.time ?? now));
  const top = ceiling(Math.max(0, ...points.flatMap((p) => [p[first] || 0, p[second] || 0])) || 1);
  /** @type {(series: Series, colour: string) => Element} */
  const curve = (series, colour) =>
    trace(colour, points.map((p) => [width - ((now - p.time) / span) * (width - LEFT), HEIGHT * (1 - p[series] / top)]));
  /** @type {(series: Series, colour: string) => Element} */
  const key = (series, colour) => {
    const latest = points.at(-1)?.[series] ?? NaN;
    return html("span", { class: `key ${colour}` }, `${series} `, html("b", {}, Number.isNaN(latest) ? "–" : format(latest)));
  };
  render(byId(id), [
    html("p", {}, key(first, "a"), " ", key(second, "c")),
    svg("svg", { "aria-hidden": "true" }, axes(width, span, top, format), curve(second, "c"), curve(first, "a")),
  ]);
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

// Plots this node's throughput and latency, from the differences between its totals.

import { duration, rate } from "./format.js";
import { Plot } from "./plots.js";

/** @typedef {{seconds: number, count: number}} Bin */
/** @typedef {{process: string, writes: number, reads: number, latency: Bin[], bytes: number, max_bytes: number}} Stats */

const throughput = new Plot("throughput", "writes", "reads", rate);
const latency = new Plot("latency", "median", "p99", duration);
/** After a longer gap between two samples, in seconds, their difference says nothing of the present. */
const LONGEST_GAP = 30;
/**
 * The latest sample of each process. Behind a balancer, several nodes answer in turn.
 * @type {Map<string | undefined, {time: number, stats: Stats}>}
 */
const latest = new Map();

/** @type {(stats: Stats, time?: number) => void} */
export function addSample(stats, time = performance.now() / 1000) {
  for (const [process, sample] of latest) if (time - sample.time > LONGEST_GAP) latest.delete(process);
  const previous = latest.get(stats.process);
  const { writes, reads, median, p99 } = previous ? between(previous.stats, stats, time - previous.time) : GAP;
  latest.set(stats.process, { time, stats });
  throughput.add(writes, reads);
  latency.add(median, p99);
}

const GAP = { writes: NaN, reads: NaN, median: NaN, p99: NaN };

/** @type {(old: Stats, now: Stats, seconds: number) => typeof GAP} */
function between(old, now, seconds) {
  const bins = now.latency.map((bin, i) => ({ ...bin, count: bin.count - old.latency[i].count }));
  const [writes, reads] = [(now.writes - old.writes) / seconds, (now.reads - old.reads) / seconds];
  const restarted = writes < 0 || reads < 0 || bins.some((bin) => bin.count < 0);
  if (restarted) return GAP;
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

// Writes numbers and names for people.

/** @type {(n: number) => string} */
export const number = (n) => Math.round(n).toLocaleString("en-US");

/** @type {(n: number) => string} */
const rough = (n) => String(n >= 100 ? Math.round(n) : Number(n.toPrecision(2)));

/** @type {(n: number, step: number, units: string[]) => string} */
function scaled(n, step, [unit, ...larger]) {
  return n < step || larger.length === 0 ? rough(n) + unit : scaled(n / step, step, larger);
}

/** @type {(n: number) => string} */
export const bytes = (n) => scaled(n, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);

/** @type {(perSecond: number) => string} */
export const rate = (perSecond) => (Number.isNaN(perSecond) ? "–" : scaled(perSecond, 1000, ["/s", "k/s", "M/s"]));

/** @type {(seconds: number) => string} */
export function age(seconds) {
  if (seconds < 1) return "<1 s";
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.floor(seconds / 3600)} h` : `${number(Math.floor(seconds / 86_400))} days`;
}

/** @type {(seconds: number) => string} */
export const duration = (seconds) => (seconds === 0 ? "0" : scaled(seconds * 1e6, 1000, [" µs", " ms", " s"]));

/** @type {(time: Date) => string} */
export const clock = (time) => time.toLocaleTimeString("en-GB");

/** @type {(n: number, one: string, many?: string) => string} */
export const counted = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

/**
 * Spells out control and direction characters, which could disguise a name.
 * @type {(text: string) => string}
 */
export const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u${c.codePointAt(0)?.toString(16).padStart(4, "0")}`);

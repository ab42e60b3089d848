export function letter(job: Field[], reason: string, form: {
    brief: boolean;
    inParts: boolean;
}): Outs;
export function isLetter(tuple: Field[]): boolean;
export function matchesLetters(template: import("./matchers.js").Template): boolean;
export function retryLetters(routes: Routes, template: readonly unknown[], signal: AbortSignal | undefined): Promise<number>;
import type { Field } from "./values.js";
import { Outs } from "./outs.js";
import type { Routes } from "./routes.js";

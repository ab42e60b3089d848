export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void;
export function after(milliseconds: number, action: () => void): () => void;
export function sleep(milliseconds: number, ...signals: (AbortSignal | undefined)[]): Promise<void>;
export function settlesWithin(promise: Promise<unknown>, milliseconds: number, ...signals: (AbortSignal | undefined)[]): Promise<boolean>;
export function backoff(failures: number, first: number, longest: number): number;
/** A controller that also aborts with any of its parents, until it is released. */
export class Scope extends AbortController {
    /** @param {(AbortSignal | undefined)[]} parents */
    constructor(...parents: (AbortSignal | undefined)[]);
    /**
     * @param {number} milliseconds
     * @param {unknown} reason
     */
    abortAfter(milliseconds: number, reason: unknown): this;
    release(): void;
    #private;
}

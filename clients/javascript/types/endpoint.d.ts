export function parseAddress(address: string, secure: boolean): URL;
/** A request that got no reply. */
export class Broken extends Error {
    /**
     * @param {unknown} cause
     * @param {number | undefined} sentAt When it may have reached the node, if it may have.
     * @param {boolean} untrusted Whether the node's certificate was refused.
     */
    constructor(cause: unknown, sentAt: number | undefined, untrusted: boolean);
    sentAt: number | undefined;
    untrusted: boolean;
}
/** @type {(url: URL) => boolean} */
export const isLoopback: (url: URL) => boolean;
export class Endpoint {
    /**
     * @param {URL} url
     * @param {Record<string, string>} headers Those of every request. Their owner may add more later.
     * @param {TLSOptions} tls
     */
    constructor(url: URL, headers: Record<string, string>, { servername, ...credentials }: TLSOptions);
    /** When the node last said anything. */
    heardAt: number;
    name: string;
    /**
     * Sends a request once. It rejects with a Broken, also when the signal aborts.
     * @param {Request} request
     * @param {number} silence How many milliseconds the reply may be overdue.
     * @param {AbortSignal} [signal]
     * @returns {Promise<Reply>}
     */
    exchange(request: Request, silence: number, signal?: AbortSignal): Promise<Reply>;
    /**
     * Returns for how many milliseconds after the instant the node was heard with no long silence.
     * In such a silence a reply may have been sent, on a connection that has since been dropped.
     * @param {number} instant
     */
    heardFor(instant: number): number;
    close(): void;
    #private;
}
export type TLSOptions = {
    /**
     * The authority to trust, in PEM, instead of the system's.
     */
    ca?: string | Uint8Array<ArrayBufferLike> | undefined;
    /**
     * With key, the client's own certificate, for a proxy that asks for one.
     */
    cert?: string | Uint8Array<ArrayBufferLike> | undefined;
    key?: string | Uint8Array<ArrayBufferLike> | undefined;
    /**
     * The name that certificates must have, if not the node's host.
     */
    servername?: string | undefined;
};
export type Request = {
    path: string;
    /**
     * A request with a body is a POST.
     */
    body?: string | undefined;
    /**
     * Its Idempotency-Key.
     */
    key?: string | undefined;
    /**
     * For how many milliseconds the node may wait for a match.
     */
    wait?: number | undefined;
    /**
     * It never queues for a connection.
     */
    urgent?: boolean | undefined;
    /**
     * The reply names its cluster.
     */
    isStatus?: boolean | undefined;
    /**
     * The reply is handed over as it comes.
     */
    stream?: boolean | undefined;
};
export type Reply = {
    status: number;
    text: string;
    chunks?: AsyncIterable<string>;
};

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
export class Endpoint {
    /**
     * @param {URL} url
     * @param {string | undefined} token
     * @param {TLSOptions} tls
     */
    constructor(url: URL, token: string | undefined, { servername, ...credentials }: TLSOptions);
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
     * The reply is handed over as it comes.
     */
    stream?: boolean | undefined;
};
export type Reply = {
    status: number;
    text: string;
    chunks?: AsyncIterable<string>;
};

// Follows a watch. EventSource would do, but that it cannot send a token.

import { Refusal, pause, request, spaceURL } from "./api.js";

/** @typedef {Record<string, string>} Frame The id, event and data of a server-sent event. */
/** @typedef {{contact: (live: boolean) => void, events: (events: Frame[]) => void}} Listener */

/**
 * Reports events until the signal aborts, and resumes after a break. It rejects if
 * the node refuses for good.
 * @type {(space: string, template: string, signal: AbortSignal, listener: Listener) => Promise<void>}
 */
export async function watch(space, template, signal, listener) {
  let after = "";
  while (!signal.aborted) {
    try {
      const response = await request(`${spaceURL(space)}/watch?${new URLSearchParams({ template, after, form: "text" })}`, { signal });
      for await (const frames of read(response)) {
        after = frames.findLast((frame) => frame.id)?.id ?? after;
        listener.contact(true);
        listener.events(frames.filter((frame) => frame.id && frame.event !== "position"));
        const failure = frames.find((frame) => frame.event === "error");
        if (failure) throw new Refusal(JSON.parse(failure.data).error);
      }
    } catch (error) {
      if (error instanceof Refusal && error.code !== "unavailable") throw error;
    }
    if (signal.aborted) return;
    listener.contact(false);
    await pause(1000);
  }
}

/**
 * Yields the whole frames of each chunk together, so a flood is drawn in batches.
 * @type {(response: Response) => AsyncGenerator<Frame[]>}
 */
async function* read(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const texts = (rest + chunk.value).split("\n\n");
    rest = texts.pop() ?? "";
    yield texts.map((text) => Object.fromEntries(text.split("\n").map((line) => line.split(/: (.*)/s, 2))));
  }
}

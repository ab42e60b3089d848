export function onTermination(stop: (fatal: boolean) => Promise<unknown>): () => void;

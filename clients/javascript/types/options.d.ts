export function checkOptions(options: unknown, names: string): void;
export function milliseconds(name: string, value: unknown, least?: number): number;
export function duration(name: string, value: unknown): string | undefined;
export function count(name: string, value: unknown, most: number): number;

export function parseJSON(text: string): any;

export function parseJSON(text: string, plainFloats?: boolean): any;

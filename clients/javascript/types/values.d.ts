export function parseInteger(digits: string): number | bigint;
export function encodeTuple(tuple: unknown): string;
export function encodeTemplate(template: unknown): string;
export function decode(field: any, plainFloats?: boolean): any;
/**
 * A float with no fraction, such as 2.0. JavaScript cannot tell that from the int 2,
 * so it is read as this Number object, which stays a float wherever it is put.
 */
export class Float extends Number {
}
export type Field = null | boolean | number | bigint | string | Uint8Array | FieldList | FieldMap;
export type FieldList = Field[];
export type FieldMap = {
    [key: string]: Field;
};
/**
 * A tuple to put. Besides fields, it may hold Maps, instances of classes, and objects
 * with a toJSON method, such as Dates.
 */
export type Tuple = readonly unknown[];

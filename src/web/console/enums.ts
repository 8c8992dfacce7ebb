/** Reads an enum's number from a form or an address. Anything else is its unspecified value. */
export function valueIn<Value extends number>(values: Record<string, Value>, text: string | undefined): Value {
  return Object.values(values).find((value) => String(value) === text) ?? (0 as Value);
}

/** A fictional person with a value in every field. It needs the extensions of scenarios.ts. */
export const everything = {
  identifier: [{ system: "urn:example:id", value: "E-1", providerId: "example-idp" }],
  active: false,
  name: { given: "Ada", family: "Example", text: "Ada Example", middle: "Quill" },
  birthDate: "1985-03-15",
  gender: "GENDER_FEMALE",
  telecom: [
    { system: "phone", value: "+1-555-0100", use: "mobile" },
    { system: "email", value: "ada@example.org" },
  ],
  address: [
    {
      text: "1 Sample Road",
      line: ["1 Sample Road", "Flat 2"],
      city: "Sampleton",
      district: "North",
      state: "Lakes",
      postalCode: "0001",
      country: "XX",
    },
    { city: "Exampleville" },
  ],
  photo: "AQID",
  extension: { farmer: { hectares: 2, main_crop: "millet" }, notes: { visit: { due: true } } },
};

export const snakeCase = (path) => path.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** Every value in some JSON, as sorted `path=value` lines. An empty object or list counts, since it tells something. */
export function valuesIn(json, path = "") {
  if (typeof json !== "object" || (path && Object.keys(json).length === 0)) return [`${path}=${JSON.stringify(json)}`];
  const pathTo = (key) => (Array.isArray(json) ? path : `${path}${path && "."}${snakeCase(key)}`);
  return Object.entries(json)
    .flatMap(([key, child]) => valuesIn(child, pathTo(key)))
    .sort();
}

export function valuesUnder(json, paths) {
  return valuesIn(json).filter((line) =>
    paths.some((path) => line.startsWith(`${path}=`) || line.startsWith(`${path}.`)),
  );
}

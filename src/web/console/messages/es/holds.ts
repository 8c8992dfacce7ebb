import type { holds as english } from "../en/holds.ts";

export const holds: typeof english = {
  title: "Suspensiones del borrado",
  none: "Ninguna suspensión impide borrar a esta persona.",
  reference: "Referencia de la suspensión",
  referenceHint: "Por ejemplo, el número de una auditoría o de un caso judicial. La persona la verá.",
  placedOn: "Registrada el",
  lastDay: "Último día de la suspensión",
  notPast: "Elija hoy o un día posterior.",
  place: "Suspender el borrado",
  placeEffect:
    "Nadie puede borrar a esta persona mientras dure la suspensión. Aún puede retirar un consentimiento y dejar de compartir.",
  submitPlace: "Registrar la suspensión",
  placed: "La suspensión quedó registrada.",
  release: "Levantar",
  releaseEffect: "Esto no borra a la persona. Se la podrá borrar cuando no quede ninguna suspensión.",
  submitRelease: "Levantar la suspensión",
  released: "La suspensión quedó levantada.",
};

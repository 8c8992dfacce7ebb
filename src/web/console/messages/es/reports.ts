import type { reports as en } from "../en/reports.ts";

export const reports: typeof en = {
  title: "Informes",
  lead: (zone) => `Qué pasó en un período, o a quién expuso la filtración de un secreto. Zona horaria: ${zone}.`,
  task: "hacer informes",
  report: "Informe",
  kinds: { activity: "Actividad", exposure: "Exposición", processing: "Registro de tratamientos" },
  make: "Hacer el informe",
  making: "Haciendo el informe…",
  html: "Descargar para imprimir",
  csv: "Descargar CSV",
  json: "Descargar JSON",
  people: "Descargar las personas a las que avisar",
  entries: "Ver las entradas",
};

import { RetentionGround } from "../../../../../gen/consentd/v1/deletion_pb.ts";
import type { deletions as english } from "../en/deletions.ts";

export const deletions: typeof english = {
  lead: "Una organización que perdió el acceso a datos que ya había recibido debe eliminarlos, o dar un motivo para conservarlos. Cada respuesta es solo la palabra de la organización, y nadie la ha comprobado.",
  toSee: "ver las eliminaciones",
  byOrganization: "Eliminaciones por organización",
  all: "Todas las organizaciones",
  organization: "Organización",
  due: "Plazo",
  data: "Datos que eliminar",
  answer: "Respuesta",
  none: "Ninguna organización ha tenido que eliminar nada.",
  noneHere: "No hay ninguna.",
  byController: "Lo anotó el responsable del tratamiento",
  states: {
    overdue: "Con retraso",
    owed: "Sin respuesta",
    confirmed: "Dice que los eliminó",
    declined: "Dice que los conserva",
  },
  grounds: {
    [RetentionGround.LEGAL_OBLIGATION]: "Obligación legal",
    [RetentionGround.PUBLIC_TASK]: "Tarea de interés público",
    [RetentionGround.CONTRACT]: "Contrato",
    [RetentionGround.LEGAL_CLAIMS]: "Reclamaciones legales",
    [RetentionGround.ARCHIVING]: "Archivos, investigación o estadísticas",
  },
};

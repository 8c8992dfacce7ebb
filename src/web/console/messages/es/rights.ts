import { RightsRequestState } from "../../../../../gen/consentd/v1/rights_request_pb.ts";
import type { rights as english } from "../en/rights.ts";

export const rights: typeof english = {
  lead: "Las oposiciones y solicitudes de borrado de las personas. Cada una debe responderse en 30 días, y no cambia nada hasta que se acepta.",
  toSee: "ver las solicitudes de derechos",
  none: "No hay ninguna.",
  due: "Plazo",
  request: "Solicitud",
  state: "Estado",
  statement: "En sus palabras",
  erasure: "Borrado",
  objection: (organization) => `Oposición a ${organization}`,
  overdue: "Atrasada",
  grant: "Aceptar",
  decline: "Rechazar",
  grantTitle: "Aceptar la solicitud",
  eraseEffect:
    "Los datos, identificadores y expedientes de la persona se borran de inmediato, y sus consentimientos terminan. No se puede deshacer.",
  blockEffect:
    "La organización ya no puede leer los datos de esta persona, ni por base legal ni por consentimiento, hasta que se levante el bloqueo.",
  held: (reference, lastDay) =>
    `No se puede aceptar mientras dure una suspensión: ${reference} (hasta el ${lastDay} inclusive).`,
  submitErase: "Borrar a esta persona",
  submitBlock: "Registrar el bloqueo",
  erased: "La persona quedó borrada.",
  blocked: "El bloqueo quedó registrado.",
  declineTitle: "Rechazar la solicitud",
  reason: "Motivo",
  reasonHint: "La persona lo verá. Indique también dónde puede reclamar.",
  declined: "La solicitud quedó rechazada.",
  tabs: { queue: "Por responder", all: "Todas" },
  states: {
    [RightsRequestState.PENDING]: "Pendiente",
    [RightsRequestState.GRANTED]: "Aceptada",
    [RightsRequestState.DECLINED]: "Rechazada",
    [RightsRequestState.RETRACTED]: "Retirada",
    [RightsRequestState.CLOSED]: "Cerrada por el borrado",
  },
};

// Terms: consent = consentimiento; withdraw = retirar; renew = renovar; request = solicitud;
// legal basis = base legal; purpose = finalidad; field = campo; organization = organización; client = cliente;
// controller = responsable del tratamiento; scope = alcance; permission = permiso; ceiling = límite máximo;
// identifier = identificador; evidence = prueba; staff = personal; sign-in link = enlace de acceso;
// audit log, ledger = registro de auditoría, registro; ledger entry = entrada; checkpoint = punto de control;
// refused (a read) = denegado.

import { Decision, Operation, Reason } from "../../../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../../../gen/consentd/v1/catalog_pb.ts";
import { CollectionMethod, ConsentState, Relationship } from "../../../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../../../gen/consentd/v1/consent_request_pb.ts";
import { EntryKind } from "../../../../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../../../../gen/consentd/v1/event_pb.ts";
import { es as shared } from "../../../common/messages/es.ts";
import type { common as english } from "../en/common.ts";

export const common: typeof english = {
  ...shared,
  actors: { person: "la persona", staff: (id) => `personal ${id}`, service: "el servicio" },
  allOfType: (type) => `${type} (sin excepción)`,
  noRecipient: "Sin destinatario",
  consentStates: {
    [ConsentState.SCHEDULED]: "Sin empezar",
    [ConsentState.ACTIVE]: "Vigente",
    [ConsentState.EXPIRED]: "Vencido",
    [ConsentState.REVOKED]: "Retirado",
    [ConsentState.REFUSED]: "Dijo que no",
    [ConsentState.INVALIDATED]: "Registrado por error",
  },
  requestStates: {
    [ConsentRequestState.PENDING]: "En espera",
    [ConsentRequestState.ACCEPTED]: "Aprobada",
    [ConsentRequestState.REJECTED]: "Rechazada",
    [ConsentRequestState.RETRACTED]: "Anulada",
    [ConsentRequestState.EXPIRED]: "Sin respuesta",
  },
  decisions: {
    [Decision.ALLOW]: "Permitido",
    [Decision.MINIMAL]: "Solo existencia",
    [Decision.DENY]: "Denegado",
  },
  events: {
    [EventType.CONSENT_GIVEN]: "Consentimiento dado",
    [EventType.CONSENT_REVOKED]: "Consentimiento retirado",
    [EventType.CONSENT_REFUSED]: "Consentimiento negado",
    [EventType.CONSENT_EXPIRED]: "Consentimiento vencido",
    [EventType.CONSENT_RENEWED]: "Consentimiento renovado",
    [EventType.CONSENT_INVALIDATED]: "Consentimiento marcado como error",
    [EventType.TOKEN_REVOKED]: "Token revocado",
    [EventType.CLIENT_CHANGED]: "Cliente modificado",
    [EventType.ORGANIZATION_CHANGED]: "Organización modificada",
    [EventType.CATALOG_CHANGED]: "Catálogo modificado",
    [EventType.IDENTIFIER_MOVED]: "Identificador trasladado",
    [EventType.SUBJECT_ERASED]: "Persona borrada",
    [EventType.CONSENT_REQUEST_CREATED]: "Solicitud hecha",
    [EventType.CONSENT_REQUEST_UPDATED]: "Solicitud modificada",
    [EventType.CONSENT_REQUEST_ACCEPTED]: "Solicitud aprobada",
    [EventType.CONSENT_REQUEST_REJECTED]: "Solicitud rechazada",
    [EventType.CONSENT_REQUEST_RETRACTED]: "Solicitud anulada",
    [EventType.BACKUP_RESTORED]: "Copia de seguridad restaurada",
  },
  reasons: {
    [Reason.CONSENT]: "Por consentimiento",
    [Reason.LEGAL_BASIS]: "Por una base legal",
    [Reason.SELF]: "Sus propios datos",
    [Reason.CLIENT_NOT_PERMITTED]: "El cliente no puede pedir esto",
    [Reason.UNKNOWN_SUBJECT]: "Nadie tiene ese identificador",
    [Reason.REVOKED]: "El consentimiento se retiró",
    [Reason.REFUSED]: "La persona dijo que no",
    [Reason.EXPIRED]: "El consentimiento había vencido",
    [Reason.PURPOSE_MISMATCH]: "El consentimiento es para otra finalidad",
    [Reason.SCOPE_MISMATCH]: "El consentimiento es para otros datos",
    [Reason.NO_CONSENT]: "Sin consentimiento",
  },
  entryKinds: {
    [EntryKind.DECISION]: "Decisión",
    [EntryKind.CHANGE]: "Cambio",
    [EntryKind.REPORTED_USE]: "Uso desde una caché",
    [EntryKind.SEARCH]: "Búsqueda",
  },
  methods: {
    [CollectionMethod.WRITTEN]: "En papel",
    [CollectionMethod.VERBAL]: "De palabra, ante un testigo",
    [CollectionMethod.ELECTRONIC]: "En una pantalla",
    [CollectionMethod.IMPLIED]: "Implícito al pedir un servicio",
    [CollectionMethod.BIOMETRIC]: "Con huella dactilar o similar",
  },
  relationships: {
    [Relationship.PARENT]: "Padre o madre",
    [Relationship.GUARDIAN]: "Tutor legal",
    [Relationship.ATTORNEY]: "Apoderado",
    [Relationship.REPRESENTATIVE]: "Otro representante",
  },
  legalBases: {
    [LegalBasis.CONSENT]: "El consentimiento de cada persona",
    [LegalBasis.LEGAL_OBLIGATION]: "Obligación legal",
    [LegalBasis.VITAL_INTEREST]: "Interés vital",
    [LegalBasis.PUBLIC_TASK]: "Misión de interés público",
    [LegalBasis.CONTRACT]: "Contrato",
    [LegalBasis.LEGITIMATE_INTEREST]: "Interés legítimo",
  },
  operations: {
    [Operation.CONSUME]: "Recibirlos",
    [Operation.PROVIDE]: "Aportarlos",
  },
  apiScopes: {
    "access:check": "Comprobar el acceso",
    "events:watch": "Seguir los eventos",
    "registry:read": "Leer y buscar personas",
    "registry:write": "Escribir datos",
    "consent:read": "Leer consentimientos",
    "consent:request": "Pedir consentimiento",
    "consent:create": "Registrar consentimientos",
    "consent:revoke": "Terminar consentimientos",
    "audit:read": "Leer el registro de auditoría",
    "signin:issue": "Emitir enlaces de acceso",
    admin: "Administrar",
  },
};

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { LegalBasis, Role } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../../../common/errors.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { choicesOf } from "../names.ts";
import { address, Link, navigate } from "../router.tsx";
import { Dialog, useDialog } from "../ui/dialog.tsx";
import { Checks, Group, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page } from "../ui/page.tsx";
import { PermissionsEditor, permissionsIn } from "../ui/permissions.tsx";
import { apiScopes, legalBases } from "../words.ts";
import { Secret } from "./client-dialogs.tsx";
import { idHint } from "./organizations.tsx";

const usualScopes = ["access:check", "events:watch", "registry:read", "consent:read", "consent:request"];

function ClientForm({ organizationId, back }: { organizationId: string; back: string }): JSX.Element {
  const { names, dates, reloadDirectory } = useDesk();
  const [hasBasis, setHasBasis] = useState(false);
  const { dialog, open } = useDialog();

  // No request id: a repeated reply would have no secret in it, and the id cannot be taken twice.
  async function create(entered: Entered): Promise<void> {
    const { text, list } = entered;
    const purpose = text("usual_purpose");
    // The server would take the first of the others for it.
    if (!purpose && list("client.purposes").length > 0) throw invalid("usual_purpose", "is needed before any other");
    const client = {
      id: text("client.id"),
      organizationId,
      displayName: text("client.display_name"),
      role: valueIn(Role, text("client.role")),
      scopes: list("client.scopes"),
      purposes: [purpose, ...list("client.purposes")].filter(Boolean),
      permissions: permissionsIn(entered, "client.permissions"),
      legalBasis: valueIn(LegalBasis, text("client.legal_basis")),
      legalBasisReference: text("client.legal_basis_reference"),
      legalBasisExpireTime: dates.read("client.legal_basis_expire_time", text("client.legal_basis_expire_time"), "end"),
      redirectUris: text("client.redirect_uris").split(/\s+/).filter(Boolean),
    };
    const { clientSecret } = await adminApi.createClient({ client });
    reloadDirectory();
    const leave = (): void => navigate(back);
    open(
      <Dialog title="The client is created" onClose={leave}>
        <Secret id={client.id} secret={clientSecret} onClose={leave} />
      </Dialog>,
    );
  }

  const purposes = choicesOf(names.directory.purposes);
  return (
    <>
      <Form
        submit="Create the client"
        onSubmit={create}
        aside={
          <Link class="button" to={back}>
            Cancel
          </Link>
        }
      >
        <Group class="card" name="identity" label="What it is">
          <div class="columns">
            <Input name="client.display_name" label="Name" hint="People see this in their portal." required />
            <Input name="client.id" label="Id" hint={idHint} required />
            <Select
              name="client.role"
              label="Role"
              hint="A controller sees everyone's consents."
              choices={[
                [String(Role.PARTNER), "Partner"],
                [String(Role.CONTROLLER), "Controller"],
              ]}
            />
          </div>
          <Input
            name="client.redirect_uris"
            label="Return addresses"
            type="lines"
            hint="Optional, one a line. Where a person may be sent back after answering."
          />
        </Group>
        <Group class="card" name="reach" label="What it may do">
          <Checks name="client.scopes" label="Scopes" choices={apiScopes} initial={usualScopes} />
          <div class="columns">
            <Select
              name="usual_purpose"
              label="Usual purpose"
              hint="Assumed when it states none."
              none="None"
              choices={purposes}
            />
          </div>
          <Checks name="client.purposes" label="Other purposes" choices={purposes} />
        </Group>
        <Group class="card" name="grounds" label="On what ground">
          <div class="columns">
            <Select
              name="client.legal_basis"
              label="Legal basis"
              choices={Object.entries(legalBases)}
              onChange={(value) => setHasBasis(Number(value) !== LegalBasis.CONSENT)}
            />
            {hasBasis && <Input name="client.legal_basis_reference" label="Law or contract" hint="People see this." />}
            {hasBasis && <Input name="client.legal_basis_expire_time" label="Last day" type="date" hint="Optional." />}
          </div>
          {hasBasis && (
            <p class="notice warning">It will get all that is in its ceiling, about everyone, without asking them.</p>
          )}
        </Group>
        <Group
          class="card"
          name="client.permissions"
          label="Ceiling"
          hint="The most that it can ever get, whatever people consent to. With none, consent alone decides."
        >
          <PermissionsEditor path="client.permissions" ceiling />
        </Group>
      </Form>
      {dialog}
    </>
  );
}

export function NewClientPage({ organizationId }: { organizationId: string }): JSX.Element {
  const back = address(`/organizations/${organizationId}`);
  return (
    <Page title="New client" back={[back, useDesk().names.organization(organizationId)]}>
      <Needs scope="admin" to="manage organizations and clients">
        <Needs scope="consent:read" to="read the catalogue">
          <ClientForm organizationId={organizationId} back={back} />
        </Needs>
      </Needs>
    </Page>
  );
}

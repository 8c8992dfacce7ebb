import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { LegalBasis, Role } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { valueIn } from "../enums.ts";
import { toChoices } from "../names.ts";
import { InputError } from "../problems.ts";
import { address, Link, navigate } from "../router.tsx";
import { Dialog, useDialog } from "../ui/dialog.tsx";
import { Checks, Group, Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page } from "../ui/page.tsx";
import { PermissionsEditor, permissionsIn } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { awaitSecret, Secret } from "./client-dialogs.tsx";

const usualScopes = ["access:check", "events:watch", "registry:read", "consent:read", "consent:request"];

function ClientForm({ organizationId, back }: { organizationId: string; back: string }): JSX.Element {
  const { names, dates, reloadDirectory } = useDesk();
  const { partners, apiScopes, legalBases, cancel } = useWords();
  const words = partners.client;
  const [hasBasis, setHasBasis] = useState(false);
  const { dialog, open } = useDialog();

  // No request id: a repeated reply would have no secret in it, and the id cannot be taken twice.
  async function create(entered: Entered): Promise<void> {
    const { text, list } = entered;
    const purpose = text("usual_purpose");
    // The server would take the first of the others for it.
    if (!purpose && list("client.purposes").length > 0) throw new InputError("usual_purpose", words.usualFirst);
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
    const clientSecret = await awaitSecret(adminApi.createClient({ client }), words.unconfirmed);
    reloadDirectory();
    const leave = (): void => navigate(back);
    open(
      <Dialog title={words.created} onClose={leave}>
        <Secret id={client.id} secret={clientSecret} onClose={leave} />
      </Dialog>,
    );
  }

  const purposes = toChoices(names.directory.purposes);
  return (
    <>
      <Form
        submit={words.create}
        shownOnce
        onSubmit={create}
        aside={
          <Link class="button" to={back}>
            {cancel}
          </Link>
        }
      >
        <Group class="card" name="identity" label={words.identity}>
          <div class="columns">
            <Input name="client.display_name" label={partners.name} hint={words.nameHint} required />
            <Input name="client.id" label={partners.id} hint={partners.idHint} required />
            <Select
              name="client.role"
              label={words.role}
              hint={words.roleHint}
              choices={[
                [String(Role.PARTNER), words.partner],
                [String(Role.CONTROLLER), words.controller],
              ]}
            />
          </div>
          <Input name="client.redirect_uris" label={words.returnAddresses} type="lines" hint={words.returnHint} />
        </Group>
        <Group class="card" name="reach" label={words.reach}>
          <Checks name="client.scopes" label={words.scopes} choices={Object.entries(apiScopes)} initial={usualScopes} />
          <div class="columns">
            <Select
              name="usual_purpose"
              label={words.usualPurpose}
              hint={words.usualHint}
              none={words.noUsualPurpose}
              choices={purposes}
            />
          </div>
          <Checks name="client.purposes" label={words.otherPurposes} choices={purposes} />
        </Group>
        <Group class="card" name="grounds" label={words.grounds}>
          <div class="columns">
            <Select
              name="client.legal_basis"
              label={words.legalBasis}
              choices={Object.entries(legalBases)}
              onChange={(value) => setHasBasis(Number(value) !== LegalBasis.CONSENT)}
            />
            {hasBasis && (
              <Input name="client.legal_basis_reference" label={words.reference} hint={words.referenceHint} />
            )}
            {hasBasis && (
              <Input name="client.legal_basis_expire_time" label={words.lastDay} type="date" hint={partners.optional} />
            )}
          </div>
          {hasBasis && <p class="notice warning">{words.basisWarning}</p>}
        </Group>
        <Group class="card" name="client.permissions" label={words.ceiling} hint={words.ceilingHint}>
          <PermissionsEditor path="client.permissions" ceiling />
        </Group>
      </Form>
      {dialog}
    </>
  );
}

export function NewClientPage({ organizationId }: { organizationId: string }): JSX.Element {
  const { partners } = useWords();
  const back = address(`/organizations/${organizationId}`);
  return (
    <Page title={partners.client.add} back={[back, useDesk().names.organization(organizationId)]}>
      <Needs scope="admin" to={partners.toManage}>
        <Needs scope="consent:read" to={partners.toReadCatalogue}>
          <ClientForm organizationId={organizationId} back={back} />
        </Needs>
      </Needs>
    </Page>
  );
}

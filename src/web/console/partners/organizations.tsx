import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { choicesOf } from "../names.ts";
import { address, Link } from "../router.tsx";
import { Cancel, type Closable, Dialog, useDialog } from "../ui/dialog.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Table } from "../ui/page.tsx";

export const idHint = "Letters, digits, dots and dashes. It cannot be changed.";

function NewOrganizationDialog({ onClose }: Closable): JSX.Element {
  const { names, reloadDirectory } = useDesk();
  async function create({ text, requestId, goTo, announce }: Entered): Promise<void> {
    const organization = {
      id: text("organization.id"),
      displayName: text("organization.display_name"),
      type: text("organization.type"),
      url: text("organization.url"),
    };
    await adminApi.createOrganization({ organization, requestId });
    reloadDirectory();
    goTo(address(`/organizations/${organization.id}`));
    announce("The organization is created. Give it a client, so that it can call.");
  }
  return (
    <Dialog title="New organization" onClose={onClose}>
      <Form submit="Create" onSubmit={create} aside={<Cancel onClose={onClose} />}>
        <Input
          name="organization.display_name"
          label="Name"
          hint="People see this when they are asked for consent."
          required
        />
        <Input name="organization.id" label="Id" hint={idHint} required />
        <Select
          name="organization.type"
          label="Type"
          hint="Every consent that names this type covers it from the start."
          none="Choose…"
          choices={choicesOf(names.directory.organizationTypes)}
          required
        />
        <Input name="organization.url" label="Web site" type="url" hint="Optional." />
      </Form>
    </Dialog>
  );
}

function Listing(): JSX.Element {
  const { names, reloadDirectory } = useDesk();
  const [filter, setFilter] = useState("");
  useEffect(reloadDirectory, []);
  const { organizations, clients } = names.directory;
  const shown = organizations
    .filter(({ id, displayName }) => `${id} ${displayName}`.toLowerCase().includes(filter))
    .sort((a, b) => a.displayName.localeCompare(b.displayName));
  return (
    <>
      <div>
        <input
          type="search"
          aria-label="Filter organizations"
          placeholder="Filter"
          onInput={(event) => setFilter(event.currentTarget.value.toLowerCase())}
        />
      </div>
      {shown.length === 0 ? (
        <p class="empty">No organization has that in its name or id.</p>
      ) : (
        <Table label="Organizations" columns={["Name", "Id", "Type", "Clients"]}>
          {shown.map(({ id, type }) => (
            <tr key={id}>
              <td>
                <Link to={address(`/organizations/${id}`)}>{names.organization(id)}</Link>
              </td>
              <td>
                <code>{id}</code>
              </td>
              <td>{names.organizationType(type)}</td>
              <td>{clients.filter(({ organizationId }) => organizationId === id).length}</td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}

export function OrganizationsPage(): JSX.Element {
  const { can } = useDesk();
  const { dialog, open, close } = useDialog();
  const actions = can("admin") && can("consent:read") && (
    <button type="button" class="primary" onClick={() => open(<NewOrganizationDialog onClose={close} />)}>
      New organization
    </button>
  );
  return (
    <Page
      title="Organizations"
      lead="People consent to organizations. Each calls the service through its clients."
      actions={actions}
    >
      <Needs scope="admin" to="manage organizations and clients">
        <Needs scope="consent:read" to="read the catalogue">
          <Listing />
        </Needs>
      </Needs>
      {dialog}
    </Page>
  );
}

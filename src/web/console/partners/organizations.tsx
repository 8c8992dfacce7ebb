import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { useDesk } from "../desk.ts";
import { address, Link } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Needs, Page, Table } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { NewOrganizationDialog } from "./organization-dialogs.tsx";

function Listing(): JSX.Element {
  const { names, reloadDirectory } = useDesk();
  const { partners, sections, ui, count } = useWords();
  const words = partners.organization;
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
          aria-label={words.filter}
          placeholder={ui.filter}
          onInput={(event) => setFilter(event.currentTarget.value.toLowerCase())}
        />
      </div>
      {shown.length === 0 ? (
        <p class="empty">{words.noMatch}</p>
      ) : (
        <Table label={sections.organizations} columns={[partners.name, partners.id, words.type, words.clients]}>
          {shown.map(({ id, type }) => (
            <tr key={id}>
              <td>
                <Link to={address(`/organizations/${id}`)}>{names.organization(id)}</Link>
              </td>
              <td>
                <code>{id}</code>
              </td>
              <td>{names.organizationType(type)}</td>
              <td>{count(clients.filter(({ organizationId }) => organizationId === id).length)}</td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}

export function OrganizationsPage(): JSX.Element {
  const { can } = useDesk();
  const { partners, sections } = useWords();
  const { dialog, open, close } = useDialog();
  const actions = can("admin") && can("consent:read") && (
    <button type="button" class="primary" onClick={() => open(<NewOrganizationDialog onClose={close} />)}>
      {partners.organization.add}
    </button>
  );
  return (
    <Page title={sections.organizations} lead={partners.organization.lead} actions={actions}>
      <Needs scope="admin" to={partners.toManage}>
        <Needs scope="consent:read" to={partners.toReadCatalogue}>
          <Listing />
        </Needs>
      </Needs>
      {dialog}
    </Page>
  );
}

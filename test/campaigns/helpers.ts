import { permission } from "../support/fixtures.ts";
import { eventually } from "../support/wait.ts";

export const usageStatement = "To deliver <b>meals</b>";

/** The id of a draft in `partner`'s name. */
export async function draft(server, partner, subjects, fields = {}) {
  const terms = {
    displayName: "School meals",
    clientId: partner.clientId,
    permissions: [permission()],
    usageStatement,
  };
  const { id } = (await server.admin.createCampaign({ campaign: { ...terms, ...fields } })).campaign;
  if (subjects.length > 0) await server.admin.addCampaignSubjects({ id, subjects });
  return id;
}

export function whenState(server, id, state) {
  return eventually(async () => {
    const { campaign } = await server.admin.getCampaign({ id });
    expect(campaign.state).toBe(`CAMPAIGN_STATE_${state}`);
    return campaign;
  });
}

/** A campaign that has made all its requests. */
export async function launch(server, partner, subjects, fields = {}) {
  const id = await draft(server, partner, subjects, fields);
  await server.admin.startCampaign({ id, subjectCount: subjects.length });
  return whenState(server, id, "SENT");
}

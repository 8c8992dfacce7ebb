import { startSweeper } from "../../auth/sweep.ts";
import { startCampaignRunner } from "../../campaigns/job.ts";
import type { Loop } from "../../common/loop.ts";
import { startAnnouncers } from "../../consents/announcer.ts";
import type { Core } from "../../core/core.ts";
import { startDeletionRecorder } from "../../deletions/job.ts";
import { startWebhooks } from "../../events/webhooks/deliver.ts";
import { startSealer } from "../../ledger/sealer.ts";
import { startTallier } from "../../ledger/tallies.ts";
import { startReencryption } from "../../store/encryption/job.ts";

/** Starts the background jobs. Every node runs them all; each job settles in the database which node does what. */
export function startJobs(
  core: Core,
  { deletionDays, expiryNoticeDays }: { deletionDays: number; expiryNoticeDays: number },
): Loop {
  const jobs: Loop[] = [
    startSealer({ ...core, database: core.database.sealing ?? core.database }),
    startTallier(core),
    ...startAnnouncers(core, expiryNoticeDays),
    startCampaignRunner(core),
    startWebhooks(core),
    startSweeper(core),
    startReencryption(core),
    ...(deletionDays > 0 ? [startDeletionRecorder(core, deletionDays)] : []),
  ];
  return {
    async stop() {
      await Promise.all(jobs.map((job) => job.stop()));
    },
  };
}

import { create, toJson } from "@bufbuild/protobuf";
import { Document, Scalar, visit } from "yaml";
import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { type Config, ConfigSchema } from "../../../gen/consentd/v1/config_pb.ts";
import { type CommonSettings, withServer } from "../operator/connection.ts";
import { escapeControls, print } from "../operator/output.ts";

/** The lines of a configuration's file. Text that YAML 1.1 would misread, such as `no` or a date, is in quotes. */
export function formatConfig(config: Config): string[] {
  const document = new Document(toJson(ConfigSchema, config), { compat: "yaml-1.1", aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, node) {
      // Only within double quotes does an escape stand for its character.
      if (typeof node.value === "string" && escapeControls(node.value) !== node.value) node.type = Scalar.QUOTE_DOUBLE;
    },
  });
  return document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }).slice(0, -1).split("\n").map(escapeControls);
}

export async function runExport(settings: CommonSettings): Promise<void> {
  await withServer(settings, async (remote) => {
    const { config } = await remote.client(AdminService).exportConfig({});
    await print(formatConfig(config ?? create(ConfigSchema)));
  });
}

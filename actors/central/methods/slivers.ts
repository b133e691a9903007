/** What a node is told to run. */
import { signText } from "../../../runtime/pki/signed-text.js";
import { encodeResponse } from "../../../runtime/xmlrpc/encode.js";
import type { Struct } from "../../../runtime/xmlrpc/values.js";
import { type Call, type Methods, method, type Param, roles } from "../api/method.js";
import { requireSliceUser } from "../api/ownership.js";
import { one, optional } from "../api/params.js";
import { ROLE_IDS } from "../model/caller.js";
import { denied, invalid } from "../model/faults.js";
import { CONF_FILE, GROUP_MEMBERS, INIT_SCRIPT, INTERFACE, NODE, type Node } from "../model/nodes.js";
import { DAY_SECONDS, SLICE } from "../model/slices.js";
import { column, type Query, raw, sql } from "../store/sql.js";

const EXPIRES_MAX = 2 ** 31 - 1;
const SLICE_FAMILY = "spp";

/** The node that an admin names, or else the one that calls. */
export const OWN_NODE: Param<Node> = {
  ...optional(one(NODE)),
  async read(value, { caller, records }): Promise<Node> {
    if (value === null && caller.kind !== "node") invalid("is needed, unless a node makes the call");
    const node = await records.find(NODE, value ?? caller.id);
    records.touch(NODE, node.id);
    return caller.kind !== "node" || caller.id === node.id ? node : denied("a node may ask only about itself");
  },
};

/** Selects the slice_id of every slice that the node hears of. */
export function slicesOn(nodeId: number): Query {
  return sql`SELECT slice_id FROM slice_node WHERE node_id = ${nodeId}
    UNION SELECT slice_id FROM slices WHERE instantiation IN ('delegated', 'nm-controller')
    UNION SELECT slice_id FROM slice_tags WHERE value = '1' AND (node_id IS NULL OR node_id = ${nodeId})
      AND tag_type_id = (SELECT tag_type_id FROM tag_types WHERE tagname = 'system')
      AND (nodegroup_id IS NULL OR nodegroup_id IN (SELECT g.nodegroup_id FROM ${raw(GROUP_MEMBERS)} WHERE m.node_id = ${nodeId}))`;
}

async function sliversOf(
  { db, now }: Call,
  chosen: Query,
  nodeId = 0,
  groupIds: readonly number[] = [],
): Promise<Struct[]> {
  const slices = await db.all<{ slice_id: number; name: string; instantiation: string; expires: number }>(
    sql`SELECT slice_id, name, instantiation, expires FROM slices WHERE slice_id IN (${chosen}) AND expires > ${now} ORDER BY slice_id`,
  );
  const ids = slices.map(({ slice_id }) => slice_id);
  const keys = new Map(ids.map((id) => [id, [] as Struct[]]));
  const tags = new Map(ids.map((id) => [id, new Map<string, Struct>()]));
  const keyRows = await db.all<{ slice_id: number; key_type: string; key: string }>(
    sql`SELECT s.slice_id, k.key_type, k.key FROM slice_person s JOIN persons p ON p.person_id = s.person_id
      JOIN keys k ON k.person_id = s.person_id WHERE ${db.dialect.isIn("s.slice_id", ids)} AND p.enabled = 1 ORDER BY k.key_id`,
  );
  for (const { slice_id, ...key } of keyRows) keys.get(slice_id)?.push(key);
  // Later rows win: the whole slice's, then a group's, then the node's.
  const tagRows = await db.all<{ slice_id: number; tagname: string; value: string }>(
    sql`SELECT t.slice_id, y.tagname, t.value FROM slice_tags t JOIN tag_types y ON y.tag_type_id = t.tag_type_id
      WHERE ${db.dialect.isIn("t.slice_id", ids)} AND coalesce(t.node_id, ${nodeId}) = ${nodeId}
      AND (t.nodegroup_id IS NULL OR ${db.dialect.isIn("t.nodegroup_id", groupIds)})
      ORDER BY t.node_id NULLS FIRST, t.nodegroup_id NULLS FIRST, t.slice_tag_id`,
  );
  for (const { slice_id, ...tag } of tagRows) tags.get(slice_id)?.set(tag.tagname, tag);
  return slices.map((slice) => ({
    ...slice,
    expires: Math.min(slice.expires, EXPIRES_MAX),
    GetSliceFamily: SLICE_FAMILY,
    keys: keys.get(slice.slice_id),
    attributes: [...(tags.get(slice.slice_id)?.values() ?? [])],
  }));
}

/** For each dest: the node's own, or else a group's, or else the general one. */
async function confFilesOf({ records }: Call, nodeId: number, groupIds: readonly number[]): Promise<Struct[]> {
  const rank = (file: Struct): number => {
    const [nodes, groups] = [file.node_ids, file.nodegroup_ids] as number[][];
    if (nodes.includes(nodeId)) return 3;
    if (groups.some((id) => groupIds.includes(id))) return 2;
    return nodes.length + groups.length === 0 ? 1 : 0;
  };
  const files = (await records.get(CONF_FILE, { enabled: true })).filter(rank).sort((a, b) => rank(a) - rank(b));
  return [...new Map(files.map((file) => [file.dest, file])).values()];
}

async function accountsOf({ db }: Call, siteId: number): Promise<Struct[]> {
  const keysOf = (people: Query): Promise<string[]> =>
    column(
      db,
      sql`SELECT k.key FROM keys k JOIN persons p ON p.person_id = k.person_id WHERE p.enabled = 1 AND k.person_id IN (${people}) ORDER BY k.key_id`,
    );
  const staff = sql`SELECT s.person_id FROM person_site s WHERE s.site_id = ${siteId} AND EXISTS (SELECT 1 FROM person_role r
    WHERE r.person_id = s.person_id AND r.role_id IN (${raw(`${ROLE_IDS.pi}, ${ROLE_IDS.tech}`)}))`;
  return [
    { name: "site_admin", keys: await keysOf(staff) },
    { name: "root", keys: await keysOf(raw(`SELECT person_id FROM person_role WHERE role_id = ${ROLE_IDS.admin}`)) },
  ];
}

async function describeNode(call: Call, node: Node): Promise<Struct> {
  const { db, records, now, plc } = call;
  const groups = await db.all<{ nodegroup_id: number; groupname: string }>(
    sql`SELECT g.nodegroup_id, g.groupname FROM ${raw(GROUP_MEMBERS)} WHERE m.node_id = ${node.id} ORDER BY g.nodegroup_id`,
  );
  const groupIds = groups.map(({ nodegroup_id }) => nodegroup_id);
  const reservable = node.node_type === "reservable";
  const leases = sql`SELECT l.slice_id, s.name, l.t_from, l.t_until FROM leases l JOIN slices s ON s.slice_id = l.slice_id
    WHERE l.node_id = ${node.id} AND l.t_until > ${now} AND l.t_from < ${now + DAY_SECONDS} ORDER BY l.t_from`;
  const [base] = await column<string>(db, sql`SELECT login_base FROM sites WHERE site_id = ${node.site_id}`);
  return {
    timestamp: now,
    node_id: node.id,
    hostname: node.hostname,
    hrn: [plc.settings.PLC_HRN_ROOT, ...[base, node.hostname].map((part) => part.replaceAll(".", "\\."))].join("."),
    boot_state: node.boot_state,
    reboot_requested: node.reboot_requested,
    interfaces: await records.get(INTERFACE, { node_id: node.id }),
    groups: groups.map(({ groupname }) => groupname),
    conf_files: await confFilesOf(call, node.id, groupIds),
    initscripts: await records.get(INIT_SCRIPT, { enabled: true }),
    slivers: await sliversOf(call, slicesOn(node.id), node.id, groupIds),
    accounts: await accountsOf(call, node.site_id),
    xmpp: { server: null },
    reservation_policy: reservable ? "lease_or_idle" : "none",
    leases: reservable ? await db.all<Struct>(leases) : null,
    lease_granularity: plc.settings.PLC_RESERVATION_GRANULARITY,
  };
}

export const SLIVER_METHODS: Methods = {
  GetSlivers: method({
    help: "Returns all that a node should run: its interfaces, slivers with keys and tags, accounts, files, scripts and leases. A node's call sets its last_contact.",
    roles: roles("AN"),
    params: [OWN_NODE],
    returns: "struct",
    readOnly: true,
    run(call, node): Promise<Struct> {
      if (call.caller.kind === "node")
        call.notes.push(sql`UPDATE nodes SET last_contact = ${call.now} WHERE node_id = ${node.id}`);
      return describeNode(call, node);
    },
  }),
  GetSliceTicket: method({
    help: "Returns a ticket for a slice that one may update: its sliver, signed by the PLC, for a node's Ticket call.",
    roles: roles("APU"),
    params: [one(SLICE)],
    returns: "string",
    readOnly: true,
    async run(call, slice): Promise<string> {
      await requireSliceUser(call, slice);
      if (slice.expires <= call.now) invalid(`slice_id_or_name: ${slice.name} has expired; renew it`);
      const ticket = {
        timestamp: call.now,
        initscripts: await call.records.get(INIT_SCRIPT, { enabled: true }),
        slivers: await sliversOf(call, sql`${slice.id}`),
      };
      return signText("ticket", encodeResponse(ticket), call.plc.authority.key);
    },
  }),
};

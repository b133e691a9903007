/** A node's reservations, and booking one. PLCAPI says who may; the node says whether it fits. */
import type { InterfaceInfo } from "../../../actors/control/calls/interfaces.js";
import type { ReservationInfo } from "../../../actors/control/calls/reservation-file.js";
import { within } from "../../../runtime/errors.js";
import { formatBandwidth, parseBandwidth, parseDuration, parseTime } from "../../../runtime/text/quantities.js";
import { type Booking, calendar, inWeek } from "./calendar.js";
import { type Choice, confirmed, FIELDS, form } from "./forms.js";
import type { Content } from "./html.js";
import type { PlcNode } from "./records.js";
import { mayUse } from "./slice-page.js";
import { type Outcome, PageError, type Visit } from "./visit.js";
import { badge, card, empty, link, table, utc } from "./widgets.js";

const SLIVER = "sliver";
const USES: Choice[] = [
  ["ipv4", "An IPv4 fast path"],
  ["ipv6", "An IPv6 fast path"],
  ["gtpu", "A GTP-U fast path"],
  [SLIVER, "The sliver's own traffic"],
];

function holdings({ gpe, fastpaths }: ReservationInfo): string {
  return [
    ...fastpaths.map(({ copt, bandwidth }) => `${formatBandwidth(bandwidth)} ${copt}`),
    ...gpe.map(({ bandwidth }) => `${formatBandwidth(bandwidth)} sliver`),
  ].join(", ");
}

function bookingForm(visit: Visit, slices: readonly string[], interfaces: readonly InterfaceInfo[]): Content {
  if (slices.length === 0)
    return empty("None of your slices is on this node", link("/slices", "Add the node to one first"));
  return form(visit, "book", FIELDS, (fields) => [
    fields.select(
      "Slice",
      "slice",
      slices.map((name): Choice => [name, name]),
    ),
    fields.select("For", "use", USES),
    fields.input("Start, in UTC", "start", { type: "datetime-local", optional: true, hint: "Leave it empty for now." }),
    fields.input("Duration", "duration", { value: "2h", hint: "Such as 30m or 2h." }),
    fields.select(
      "Interface",
      "ifn",
      interfaces.map(({ ifn, ipAddr }): Choice => [ifn, `${ifn}: ${ipAddr}`]),
    ),
    fields.input("Bandwidth", "bandwidth", { value: "10 Mb/s" }),
    fields.submit("Book"),
  ]);
}

export async function reservationCards(
  visit: Visit,
  node: PlcNode,
  interfaces: readonly InterfaceInfo[],
  reservations: readonly ReservationInfo[],
): Promise<Content> {
  const filter = { "|node_ids": node.node_id, ">expires": visit.nowSeconds, "-SORT": "name" };
  const onNode = visit.actsFor("any", "pi", "user") ? await visit.get("GetSlices", filter) : [];
  const slices = onNode.filter((slice) => mayUse(visit, slice)).map(({ name }) => name);
  const bookings = reservations.map((reservation): Booking & { reservation: ReservationInfo } => ({
    reservation,
    start: Date.parse(reservation.start) / 1000,
    end: Date.parse(reservation.end) / 1000,
    label: `${reservation.slice}: ${holdings(reservation)}`,
    own: slices.includes(reservation.slice),
  }));
  const shown = bookings.filter((booking) => inWeek(visit, booking)).sort((a, b) => a.start - b.start);
  const rows = table(["Slice", "From", "Until", "Holds", "State", ""], shown, ({ reservation, start, end, own }) => [
    reservation.slice,
    utc(start),
    utc(end),
    holdings(reservation),
    badge(reservation.state, reservation.state === "current" ? "good" : "plain"),
    own &&
      confirmed(visit, "cancel", "Cancel", "What draws on it is freed.", {
        slice: reservation.slice,
        reservation: reservation.id,
      }),
  ]);
  return [
    card(
      "Reservations",
      shown.length > 0 ? "times are in UTC" : "none in this week",
      calendar(visit, bookings),
      shown.length > 0 && rows,
    ),
    card("Book a reservation", "the node refuses one that does not fit", bookingForm(visit, slices, interfaces)),
  ];
}

/** Returns the slice's name as the PLC has it, since that is who the node is told is calling. */
async function authorize(visit: Visit, request: string): Promise<string> {
  const named = await visit.get("GetSlices", { name: visit.field("slice"), "-LIMIT": 1 });
  const slice = named.find(({ name }) => name === visit.field("slice"));
  if (!slice) throw new PageError(400, "there is no such slice");
  await visit.call("AuthorizeReservation", slice.slice_id, visit.id, request);
  return slice.name;
}

export async function book(visit: Visit): Promise<Outcome> {
  const start = visit.field("start") ? `${visit.field("start")}Z` : "now";
  const [duration, use] = [visit.field("duration"), visit.field("use")];
  within("start", () => parseTime(start));
  within("duration", () => parseDuration(duration));
  const bandwidth = within("bandwidth", () => parseBandwidth(visit.field("bandwidth")));
  if (bandwidth === 0) throw new PageError(400, "the bandwidth must be above 0");
  const interfaces = [{ ifn: visit.number("ifn"), bandwidth }];
  const held = use === SLIVER ? { gpe: interfaces } : { fastpaths: [{ copt: use, bandwidth, interfaces }] };
  const slice = await authorize(visit, `book ${formatBandwidth(bandwidth)} for ${use}, from ${start} for ${duration}`);
  const { patient } = visit.portal.nodes;
  // The slice may have been added since the node last asked.
  await patient.poll(visit.id);
  const made = (await patient.call(visit.id, slice, "make_reservation", {
    reservation: { start, duration, ...held },
  })) as ReservationInfo;
  const [from, until] = [made.start, made.end].map((time) => utc(Date.parse(time) / 1000));
  return {
    to: visit.here({ from: from.slice(0, 10) }),
    notice: `Booked ${formatBandwidth(bandwidth)} for ${slice}, from ${from} until ${until} UTC.`,
  };
}

export async function cancel(visit: Visit): Promise<Outcome> {
  const id = visit.number("reservation");
  await visit.portal.nodes.patient.call(visit.id, await authorize(visit, `cancel ${id}`), "cancel_reservation", { id });
  return { notice: "The reservation is cancelled." };
}

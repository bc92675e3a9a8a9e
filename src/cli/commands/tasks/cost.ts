import { costInput, costReport, type Spending } from '../../../tasks/views/cost.ts';
import { defineCommand } from '../../command.ts';
import { table } from '../../format/columns.ts';

const HEADINGS = ['TASKS', 'TOKENS IN', 'OUT', 'REPORTED', 'ESTIMATED', 'UNPRICED'];

const count = (value: number) => value.toLocaleString('en-US');
const dollars = (value: number) => (value ? `$${value.toFixed(4)}` : '-');

const rowOf = (key: string, spent: Spending) => [
  key,
  ...[spent.tasks, spent.input_tokens, spent.output_tokens].map(count),
  ...[spent.reported_usd, spent.estimated_usd].map(dollars),
  spent.unknown_cost_tokens ? count(spent.unknown_cost_tokens) : '-',
];

export const command = defineCommand({
  description: "Add up what the project's tasks have spent",
  input: costInput,
  examples: ['dispatch cost --since 7d', 'dispatch cost --since 30d --group-by day'],
  async run(input, { caller }) {
    const data = await costReport(caller, input);
    const { group_by, groups, total } = data;
    if (!groups.length) return { data, text: 'No usage was recorded.' };
    const layout = [
      { heading: group_by.toUpperCase(), shrinks: true },
      ...HEADINGS.map((heading) => ({ heading, right: true })),
    ];
    const notes = [
      total.estimated_usd ? 'ESTIMATED comes from list prices, and is not part of REPORTED.' : '',
      total.unknown_cost_tokens ? 'UNPRICED counts tokens whose cost is unknown. They were not free.' : '',
      group_by === 'tag' ? 'A task counts under each of its tags, and once in the total.' : '',
    ];
    const rows = [...groups.map((group) => rowOf(group.key, group)), rowOf('total', total)];
    return { data, text: table(layout, rows), notes: notes.filter(Boolean) };
  },
});

import * as z from 'zod';
import { hostName } from '../../../hosts/names.ts';
import { defineCommand } from '../../command.ts';
import { changesOutcome, refuseTogether, scopeFlags, scopeOf, serverUrl } from '../../host-flags.ts';

export const command = defineCommand({
  description: "Register the server with a host. With no flag, in the project's .mcp.json",
  input: z.strictObject({
    host: z
      .array(hostName)
      .optional()
      .describe(`One of ${hostName.options.join(', ')}. Default: claude`),
    all: z.boolean().optional().describe('Every host that is found on this machine'),
    ...scopeFlags,
    url: serverUrl.optional().describe('Connect to dispatch serve at this URL, with the token in DISPATCH_TOKEN'),
    env: z
      .array(z.string().regex(/^[A-Za-z_]\w*$/, 'must be the name of a variable, with no value'))
      .optional()
      .describe('The name of one more variable to forward to the server'),
    remove: z.boolean().optional().describe('Take the entry out again'),
  }),
  async run(input, { caller }) {
    const { url, env, remove, dry_run: dryRun } = input;
    refuseTogether({ '--host': input.host, '--all': input.all });
    refuseTogether({ '--url': url, '--env': env, '--remove': remove });
    refuseTogether({ '--url': url, '--root': caller.root });
    const { setUpHosts } = await import('../../../hosts/register.ts');
    const { HOSTS } = await import('../../../hosts/hosts.ts');
    const scope = scopeOf(input);
    const setup = { scope, url, env, remove, dryRun };
    const { changes, skipped } = setUpHosts(caller, input.all ? 'found' : (input.host ?? ['claude']), setup);

    const advice = changes.flatMap(({ host, entry }) => {
      const { title, trust } = HOSTS[host];
      return entry && trust && scope === 'project' ? `${title} loads it once you ${trust} there.` : [];
    });
    if (url) advice.push('Start the host with DISPATCH_TOKEN set to the token of dispatch serve.');
    return changesOutcome(changes, dryRun, skipped, advice);
  },
});

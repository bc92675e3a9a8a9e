import { describeAgent } from './suite.ts';

describeAgent('pi');

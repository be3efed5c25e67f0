# George, Elwin, Freeman and Lynch, "Distributed Fault Detection and Accommodation in Dynamic
# Average Consensus", Example II: RAC, with a fault on the link 1-2 and a split of the network.
estimator: rac
rate: 100
duration: 60
model: [1, 0, 2.25]                   # d(s) = s^2 + 1.5^2
h: {num: [3, 6.75], den: [1, 3, 9]}
g: {num: [1.5, 0], den: [1, 0, 2.25]}
observer: {pole: -100}
accommodation: subtract
graph:                                # a reconstruction of Fig. 3, from the paper's text
  edges: [[1, 2], [1, 3], [1, 4], [2, 3], [2, 5], [3, 5], [4, 5], [4, 7], [5, 7],
          [3, 6], [6, 8], [6, 9], [8, 9]]
inputs:                               # (23); a cosine is a sine with pi/2 more phase
  1: {type: sine, amplitude: 1, omega: 1.5, phase: 0.7853981633974483}
  2: {type: sine, amplitude: 2, omega: 1.5, phase: 1.5707963267948966}
  3: {type: sine, amplitude: 3, omega: 1.5, phase: 2.356194490192345}
  4: {type: sine, amplitude: 4, omega: 1.5, phase: 3.141592653589793}
  5: {type: sine, amplitude: 5, omega: 1.5, phase: 3.9269908169872414}
  6: {type: sine, amplitude: 6, omega: 1.5, phase: 6.283185307179586}
  7: {type: sine, amplitude: 7, omega: 1.5, phase: 7.0685834705770345}
  8: {type: sine, amplitude: 8, omega: 1.5, phase: 7.853981633974483}
  9: {type: sine, amplitude: 9, omega: 1.5, phase: 8.63937979737193}
faults:                               # (24)
  - link: [1, 2]
    both_ways: true
    start: 25
    add: {type: sine, amplitude: 1, omega: 0.75, phase: 1.5707963267948966}
cuts:
  - {link: [3, 6], start: 30}

<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="methanol-C1" element="C" mass="12.01078" class="methanol-C1" />
    <Type name="methanol-O2" element="O" mass="15.99943" class="methanol-O2" />
    <Type name="methanol-H3" element="H" mass="1.007947" class="methanol-H3" />
    <Type name="methanol-H6" element="H" mass="1.007947" class="methanol-H6" />
  </AtomTypes>
  <Residues>
    <Residue name="MOH">
      <Atom name="C1" type="methanol-C1" />
      <Atom name="O2" type="methanol-O2" />
      <Atom name="H3" type="methanol-H3" />
      <Atom name="H4" type="methanol-H3" />
      <Atom name="H5" type="methanol-H3" />
      <Atom name="H6" type="methanol-H6" />
      <Bond atomName1="C1" atomName2="O2" />
      <Bond atomName1="C1" atomName2="H3" />
      <Bond atomName1="C1" atomName2="H4" />
      <Bond atomName1="C1" atomName2="H5" />
      <Bond atomName1="O2" atomName2="H6" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="methanol-C1" type2="methanol-O2" length="0.1426266492" k="216673.3646" />
    <Bond type1="methanol-C1" type2="methanol-H3" length="0.1093978892" k="299455.7843" />
    <Bond type1="methanol-H6" type2="methanol-O2" length="0.09753748052" k="450525.9685" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="methanol-C1" type2="methanol-O2" type3="methanol-H6" angle="1.969723239" k="1004.857679" />
    <Angle type1="methanol-H3" type2="methanol-C1" type3="methanol-O2" angle="1.918831996" k="559.2803824" />
    <Angle type1="methanol-H3" type2="methanol-C1" type3="methanol-H3" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper type1="methanol-H3" type2="methanol-C1" type3="methanol-O2" type4="methanol-H6" periodicity1="3" phase1="0" k1="1.625056115" />
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="methanol-C1" charge="0.1167" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="methanol-O2" charge="-0.5988" sigma="0.2997159987" epsilon="0.8764372596" />
    <Atom type="methanol-H3" charge="0.0287" sigma="0.2583225711" epsilon="0.06865628538" />
    <Atom type="methanol-H6" charge="0.396" sigma="0.05345392309" epsilon="5.157198261e-05" />
  </NonbondedForce>
</ForceField>
